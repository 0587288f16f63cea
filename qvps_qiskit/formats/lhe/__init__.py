"""Read and write Les Houches event (LHE) files.

A file has three parts. Its *opening* is the text through ``</init>``, then come the events, and its
*closing* is the text after them. The opening and the closing together are its *frame*.

To read, `lhe_survey` goes through a `file`, which `blocks` cuts into pieces. `header` reads the
first piece. `fast_reader` reads each of the others, or leaves it to `reader` if it is unusual. The
events then wait in a `spool`. All of these find tags and numbers with `syntax`.

To write, `lhe_writer` makes the text of the particles that `final_state` keeps, with their
`lhe_lifetimes` and the events' `lhe_weights`. `frame` edits the header.

The modules whose names begin with ``lhe_`` stand beside this folder, because they also use cross
sections and spectra, which are themselves read with the modules inside it.
"""
