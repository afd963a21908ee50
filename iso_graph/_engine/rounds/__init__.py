"""Methods that cut pieces in rounds of flow, for graphs, planes and spaces under either loss.

`pieces.py` explains a round. `ranks.py` and `means.py` choose its level, and `graphs.py`, `planes.py` and `spaces.py`
find its flow, with `forest.py`, `sweep.py` and `pseudoflow.py`. `spread.py` leads from the dual to the fits.
"""
