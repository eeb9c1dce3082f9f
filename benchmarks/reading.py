"""The time to read a million synthetic rows in each format, as a ratio to pandas' in the same run."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
import pyreadstat

import axprod

from . import common
from .common import seconds

EUROPEAN = {"sep": ";", "decimal": ","}
FORMATS = {
    "a.csv": (partial(pd.DataFrame.to_csv, index=False), pd.read_csv),
    "european.csv": (partial(pd.DataFrame.to_csv, index=False, **EUROPEAN), partial(pd.read_csv, **EUROPEAN)),
    "quoted.csv": (partial(pd.DataFrame.to_csv, quoting=2), pd.read_csv),
    "a.csv.gz": (
        partial(pd.DataFrame.to_csv, index=False, compression={"method": "gzip", "compresslevel": 1}),
        pd.read_csv,
    ),
    "a.dta": (partial(pd.DataFrame.to_stata, write_index=False), pd.read_stata),
    "a.parquet": (pd.DataFrame.to_parquet, pd.read_parquet),
    "a.sav": (pyreadstat.write_sav, pd.read_spss),
    "a.xlsx": (partial(pd.DataFrame.to_excel, index=False), pd.read_excel),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    chosen, rows = parser.parse_args(), {}
    data = axprod.datasets.simulate_industry(10_000, 10)[["firm", "year", "va", "L", "K"]]
    data = pd.concat(
        [data.assign(firm=data.firm + k * 10_000, va=data.va * (1 + k)) for k in range(1 if chosen.quick else 10)],
        ignore_index=True,
    )
    data = data.assign(K=data.K.round(3).mask(data.firm % 50 == 0), sector=data.firm.mod(20).map("sector {}".format))
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen.formats:
            (write, read), path, repeats = FORMATS[name], str(Path(folder, name)), 1 if "xlsx" in name else 3
            write(data, path)
            rows[name] = {
                "seconds": seconds(partial(axprod.read_table, path), repeats),
                "pandas": seconds(partial(read, path), repeats),
            }
    common.report("reading", pd.DataFrame(rows).T.eval("ratio = seconds / pandas"))


if __name__ == "__main__":
    main()
