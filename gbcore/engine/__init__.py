"""The compiled RD-GBG engine.

`growth` holds the rule. It asks for a candidate's neighbours through one of two searches: `boxes` for few features and
`products` for many. Both only rule rows out, in single precision and with a margin; every distance that decides
anything is measured exactly in `survey`, so the choice of search never changes a ball.
"""
