"""The generalised method of moments (GMM) for production functions, under both axiomatic and parametric fits.

In logs, for firm i in period t,

    y_it = f(x_it) + z_it'γ + ω_it + ε_it,        ω_it = h(ω_i,t-1) + ξ_it,        E[Z_it ξ_it] = 0.

The firm knows its productivity ω when it chooses inputs x, but not the noise ε. The innovation ξ is unrelated to
instruments Z that were fixed before it (Olley and Pakes 1996). The symbols are those of docs/notation.md.

`panel`          rows, and the pairs of consecutive periods
`first_stage`    ε, from a proxy or from the first-order conditions of flexible inputs
`controls`       γ
`law_of_motion`  h and ξ, and the probability of staying
`moments`        Z, and blocks of moments with their residuals, Jacobian and each firm's contribution
`system`         stacked blocks with h concentrated out, their weight matrix, and the choice among roots
`criterion`      all of these as a criterion for the axiomatic fit
`diagnostics`    Hansen's J, the strength of the instruments, and tests that point to a remedy
`profile`        a confidence set that weak instruments and rival roots do not break
"""
