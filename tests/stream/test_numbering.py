"""Codes for arrays of keys, which last from one batch to the next."""

import numpy as np
import pytest

from driftline.kernels import Difference
from driftline.stream import Graph
from driftline.stream.engine.numbering import Numbering
from driftline.stream.errors import RunError


def decoded(numbering, keys):
    names = numbering.encode(keys, codes := np.empty(len(keys), np.int64))
    assert len(set(names)) == len(names)
    return [names[code] for code in codes]


def test_batches_of_any_kind_in_any_order_decode_to_their_keys():
    rng, numbering = np.random.default_rng(0), Numbering()
    few, more, many = (rng.integers(count, size=20_000) for count in (5, 3000, 10**5))
    kinds = [few, more, few, more - 7, many, few[:600], few.astype(np.int8), many * 2**40]
    kinds += [few.astype("U1"), more.astype("U4"), many.astype("U5"), more.astype(np.uint64), few]
    for keys in kinds:
        assert decoded(numbering, keys) == keys.tolist()


def test_the_names_stay_one_tuple_until_a_key_is_new_and_do_not_pile_up():
    numbering, keys, codes = Numbering(), np.arange(1000), np.empty(1000, np.int64)
    assert numbering.encode(keys, codes) is numbering.encode(keys[::-1], codes)
    assert max(len(numbering.encode(keys + 1000 * i, codes)) for i in range(20)) == 3000


def test_the_keys_of_a_refused_batch_take_no_room():
    graph, x = Graph(max_keys=3).add("change", Difference(), "x"), np.arange(1200.0)
    with pytest.raises(RunError, match="no room for the key '3'"):
        graph.process({"key": np.arange(1200) % 6, "x": x})
    assert graph.process({"key": 4 + np.arange(1200) % 2, "x": x})["change.value"][-1] == 2
    assert [report["key"] for report in graph.report()["change"]] == [4, 5]
