"""Read Les Houches event (LHE) files.

A file has three parts. Its *opening* is the text through ``</init>``, then come the events, and its
*closing* is the text after them. The opening and the closing together are its *envelope*.

`survey` goes through a `file`, which `blocks` cuts into pieces. `header` reads the first piece.
`fast_reader` reads each of the others, or leaves it to `reader` if it is unusual. The events then
wait in a `spool`. All of these find tags and numbers with `syntax`.
"""
