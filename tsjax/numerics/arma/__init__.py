"""Lane kernels for the exact Gaussian likelihood of a series whose differences are an ARMA.

Multiplying the differences by the AR polynomial leaves a series u whose covariance matrix C is
banded. With S the shift, C - S C S' = half ar' + ar half', for the polynomial `half` that
`spectrum` finds. The filters are Cholesky factorisations of C that start from this pair: `complete`
at O(state) a step, which `few_gaps` builds on, and `gapped` at O(state^2). `likelihood` is the way
in, for a series in a `layout`.
"""
