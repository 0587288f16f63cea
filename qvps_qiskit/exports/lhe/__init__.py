"""Write Les Houches event files: the input's text, with the shower's final particles."""
