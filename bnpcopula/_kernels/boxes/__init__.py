"""The measure of a *box*: a row whose cells are exact, intervals, or free.

There are two evaluators, since no one method is both exact in the far tails and quick on any table.

- `events` serves probabilities, which are asked of a few boxes and may be tiny. It integrates to
  many digits, one pattern of cells at a time, so its time grows with the patterns and with the
  wide intervals.
- `rows` serves scores and conditionals, which are asked of many rows whose patterns may all differ.
  It takes one cell after another (`conditioning`), and is approximate from the second wide
  interval on. It moves an Archimedean row's known cells to the front (`exchangeable`), so that
  patterns share a kernel.

Both take what a cell is and how terms add up from `cells`, their corners from `signed_sums`, and
what is left from `hard_cases`. `events` is the reference in the tests of `rows`.
"""
