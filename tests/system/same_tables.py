"""Fail unless two results folders hold the same tables."""

import sys

import pandas as pd

for name in ("qs", "fits"):
    one, other = (pd.read_parquet(f"{folder}/{name}.parquet") for folder in sys.argv[1:])
    assert len(one) > 0
    pd.testing.assert_frame_equal(one, other, check_exact=True)
