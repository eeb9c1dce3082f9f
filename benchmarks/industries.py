"""Synthetic panels in which inputs answer to productivity."""

import numpy as np
import pandas as pd

from .technologies import ces, moving_shares

PANEL = {"groups": "firm", "time": "year"}
# Ackerberg, Caves and Frazer (2015): how early labour is chosen, the sd of the log wage, and that of labour's error.
ACF_DESIGNS = {1: (0.5, 0.1, 0.0), 2: (0.0, 0.0, 0.37), 3: (0.5, 0.1, 0.37)}


def cobb_douglas(x):
    return x[:, 0] ** 0.6 * x[:, 1] ** 0.4


def complements(x):
    index = ces(x[:, 0], x[:, 1], 0.55, -0.8)
    return index**1.25 * (1 + index / 2) ** -0.5


TECHNOLOGIES = {"Cobb-Douglas": cobb_douglas, "complements": complements, "moving shares": moving_shares}


def industry(truth, firms, rng, years=8, response=1.0, persistence=0.65, wages=(0.94, 0.2)):
    """Labour follows capital, a persistent wage and `response` times productivity, which capital follows a year later.

    `wages` are the persistence of the log wage and the sd of its innovation.
    """
    size = rng.normal(0, 1, firms)
    capital, omega, wage, kept = size, np.zeros(firms), rng.normal(0, 3 * wages[1], firms), []
    for year in range(-12, years):
        capital = 0.75 * capital + 0.25 * size + 0.5 * response * omega + rng.normal(0, 0.25, firms)
        omega = persistence * omega + rng.normal(0, 0.2, firms)
        wage = wages[0] * wage + rng.normal(0, wages[1], firms)
        labour = 0.65 * capital - wage + 1.25 * response * omega + rng.normal(0, 0.1, firms)
        if year >= 0:
            x = np.exp(np.column_stack([labour, capital]))
            planned = truth(x) * np.exp(omega)
            columns = {"y": planned * rng.lognormal(0, 0.15, firms), "L": x[:, 0], "K": x[:, 1], "M": planned}
            kept.append(pd.DataFrame(columns).assign(firm=np.arange(firms), year=year))
    return pd.concat(kept, ignore_index=True)


def without_prices(firms, rng, years=8):
    """Gross output, with materials that follow from the other inputs and productivity, and a small lasting markup."""
    data = industry(complements, firms, rng, years)
    markup = rng.normal(0, 0.1, firms)[data.firm]
    # Output is the square root of planned value added times materials, of which firms buy less if their markup is high.
    materials = data.M * np.exp(-2 * markup)
    return data.assign(M=materials, y=np.sqrt(data.M * materials) * rng.lognormal(0, 0.05, len(data)))


def acf_sample(design, rng, firms=1000):
    """Their Monte Carlo without measurement error. The elasticities are 0.6 and 0.4."""
    (early, wage_sd, error), rho, a = ACF_DESIGNS[design], 0.7, 2.5
    unknown, ahead = 0.09 * (1 - rho ** (2 * early)), np.arange(1, 60)[:, None]
    profit = 0.6 ** (0.6 * a) * np.exp(0.18 * error**2) - 0.6**a * np.exp(error**2 / 2)
    risk = (0.6 * a * wage_sd) ** 2 * (1 - 0.09**ahead) + a**2 * (0.09 * (1 - rho ** (2 * ahead)) - unknown)
    discount = 0.95 * 0.4 * a * profit * 0.76 ** (ahead - 1) * np.exp((risk + a * unknown) / 2)
    ease, omega, wage = rng.lognormal(0, 0.6, firms), rng.normal(0, 0.3, firms), rng.normal(0, wage_sd, firms)
    capital, kept = np.full(firms, 1e-3), []
    for year in range(100):
        known = rho ** (1 - early) * omega + rng.normal(0, 0.3 * np.sqrt(1 - rho ** (2 - 2 * early)), firms)
        omega = rho**early * known + rng.normal(0, np.sqrt(unknown), firms)
        wage, k = 0.3 * wage + rng.normal(0, wage_sd * np.sqrt(0.91), firms), np.log(capital)
        planned = a * (np.log(0.6) + rho**early * known + unknown / 2 - wage + 0.4 * k)
        labour = planned + rng.normal(0, error, firms)
        if year >= 90:
            y = 0.6 * labour + 0.4 * k + omega + rng.normal(0, 0.1, firms)
            logs = pd.DataFrame({"y": y, "L": labour, "K": k, "M": 0.6 * planned + 0.4 * k + omega})
            kept.append(np.exp(logs).assign(firm=np.arange(firms), year=year))
        capital = 0.8 * capital + ease * np.sum(
            discount * np.exp(a * (rho**ahead * omega - 0.6 * 0.3**ahead * wage)), 0
        )
    return pd.concat(kept, ignore_index=True)


def untidy(firms, rng, years=10, lasting=0.0, errors=(0.0, 0.0, 0.0), exits=0.0, learning=0.0, truth=complements):
    """An industry with the troubles of real panels. `omega`, `true_L` and `true_K` are not for the estimator.

    `lasting` is the sd of a permanent effect, and `errors` those in labour, capital and the proxy. The share `exits`
    of firms with the poorest prospects is replaced each year. A year of exporting adds `learning` to productivity.
    """
    persistence = 0.4 if lasting else 0.65

    def entrants():
        effect = rng.normal(0, lasting, firms)
        size = effect + rng.normal(0, 0.9, firms)
        return np.array([effect, size, size + rng.normal(0, 0.4, firms), *rng.normal(0, [[0.26], [0.55]], (2, firms))])

    state, names, exporter, kept = entrants(), np.arange(firms), np.zeros(firms), []
    for year in range(-18, years):
        effect, size, before, omega, wage = state
        capital = 0.75 * before + 0.25 * size + 0.5 * omega + 4 * learning * exporter + rng.normal(0, 0.25, firms)
        omega = persistence * omega + learning * exporter + rng.normal(0, 0.2, firms)
        wage = 0.92 * wage + rng.normal(0, 0.22, firms)
        # A firm sees its new productivity, and a larger one puts up with less.
        prospects = omega + 0.3 * before
        leaving = prospects < np.quantile(prospects, exits)
        state = np.where(leaving, entrants(), [effect, size, capital, omega, wage])
        names = np.where(leaving, names.max() + np.cumsum(leaving), names)
        effect, size, capital, omega, wage = state
        exporter = 1.0 * (omega + 0.25 * capital + 0.6 * exporter + rng.normal(0, 0.4, firms) > 0.7)
        labour = 0.65 * capital + 1.25 * (omega + effect) - wage + rng.normal(0, 0.1, firms)
        x = np.exp(np.column_stack([labour, capital]))
        planned = truth(x) * np.exp(omega + effect)
        seen = np.column_stack([x, planned, planned]) * rng.lognormal(0, [*errors, 0.12], (firms, 4))
        table = pd.DataFrame(seen, columns=["L", "K", "M", "y"]).assign(firm=names, year=year, exporter=exporter)
        investment = np.exp(2.5 * capital - 1.5 * before + rng.normal(0, 0.3, firms))
        kept.append(table.assign(investment=investment, true_L=x[:, 0], true_K=x[:, 1], omega=omega + effect))
    return pd.concat(kept[-years:], ignore_index=True)


def market_power(firms, rng, years=8, markup=1.3):
    """Gross output in physical units, with markups that differ by 10% and a lasting `price` of materials."""
    data = industry(complements, firms, rng, years)
    logs = np.zeros((years, firms))
    for year in range(years):
        logs[year] = 0.88 * logs[year - 1] + rng.normal(0, 0.14, firms) if year else rng.normal(0, 0.3, firms)
    price, markups = np.exp(logs.ravel()), markup * rng.lognormal(0, 0.1, firms)[data.firm]
    # Output is the square root of planned value added times materials, whose cost share is 0.5 over the markup.
    materials = data.M * (0.5 / (markups * price)) ** 2
    output = np.sqrt(data.M * materials) * rng.lognormal(0, 0.05, len(data))
    return data.assign(M=materials, y=output, price=price, share=price * materials / output, markup=markups)
