"""The generalised method of moments (GMM) for production functions, under both axiomatic and parametric fits.

In logs, for firm i in period t,

    y_it = f(x_it) + z_it'γ + ω_it + ε_it,        ω_it = h(ω_i,t-1) + ξ_it,        E[Z_it ξ_it] = 0.

The firm knows its productivity ω when it chooses inputs x, but not the noise ε. The innovation ξ is unrelated to
instruments Z that were fixed before it (Olley and Pakes 1996). The symbols are those of docs/notation.md.

`panel`          rows, and the pairs of consecutive periods
`first_stage`    ε
`controls`       γ
`dummies`        wide sets of dummies among the controls, which draws absorb
`law_of_motion`  h and ξ
`survival`       the probability of staying, a term of h
`instruments`    Z
`timing`         the lags that stay valid under permanent effects and errors in inputs
`conditions`     a block of moments: residuals, Jacobian, each firm's contribution
`system`         stacked blocks and their weight matrix, with h concentrated out
`shares`         first-order conditions of flexible inputs
`criterion`      all of these as a criterion for the axiomatic fit
`solutions`      the search, and the choice among roots
`diagnostics`    Hansen's J, the strength of the instruments, and when a fit is called weak
`profile`        a confidence set that weak instruments and rival roots do not break
`parts`          the cross products behind it
`specification`  tests that point to a remedy
`outliers`       rows that can decide a fit
"""
