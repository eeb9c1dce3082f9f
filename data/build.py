"""Write the synthetic CSV files in this folder from the package's generator."""

from pathlib import Path

from axprod import datasets

for name, table in {"plants": datasets.load_cardboard_plants(), "firms": datasets.load_cardboard()}.items():
    table.to_csv(Path(__file__).with_name(f"synthetic_cardboard_{name}.csv"), index=False, float_format="%.10g")
