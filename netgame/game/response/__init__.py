"""The exact best response, as Numba kernels. docs/method.md explains the method.

A problem is to choose counts k that maximise the sum of the k[t] best gains of each type t, plus
`interaction` over all pairs of chosen links. Type t's gains stand in falling order from `gains[starts[t]]`.

Throughout, `gains` is [partner] and `interaction` [t, r]. Counts, and a box's ends `low` and `high`, are [t].
"""
