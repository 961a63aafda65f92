"""model.json: a model as plain data. docs/learned.md describes its format."""

import json
import os
import re
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from nearjoin.errors import InputError
from nearjoin.steps.learned.evidence import OF_LONG_ROWS, OF_ROWS
from nearjoin.steps.learned.frequencies import Frequencies
from nearjoin.steps.learned.model import Model
from nearjoin.storage.run_file import MODEL_FILE

# It covers the meaning of the evidence and the hashes of the tokens too. Version 2 adds
# `further_links`, and 3 the weights OF_LONG_ROWS. A model is written in the first version that
# holds it, so an older one keeps its fingerprint in a state.
_VERSION = 3


def describe_model(model: Model) -> dict[str, Any]:
    groups: list[dict[str, float]] = [{} for _ in range(len(model.columns) + 1)]
    for (place, name), weight in zip(model.names, model.weights, strict=True):
        groups[place][name] = weight
    frequencies = model.frequencies
    columns = zip(model.columns, model.kinds, frequencies.filled, groups, strict=False)
    version = 2 if model.further_links < 1 else 1
    if any(groups[-1].get(name) for name in OF_LONG_ROWS):
        version = 3
    else:
        groups[-1] = {name: groups[-1][name] for name in OF_ROWS}
    further = {"further_links": model.further_links} if version > 1 else {}
    return {
        "program": "nearjoin",
        "model_version": version,
        "learned_from": {"rows": frequencies.rows, "pairs": model.pairs, "matches": model.matches},
        "bias": model.bias,
        "link_bias": model.link_bias,
        **further,
        "columns": [
            {"name": name, "kind": kind, "filled": filled, "weights": weights}
            for name, kind, filled, weights in columns
        ],
        "row_weights": groups[-1],
        # As text, since many programs would round 64-bit numbers.
        "tokens": frequencies.tokens.astype(">i8").tobytes().hex(),
        "token_rows": frequencies.counts.tolist(),
    }


def encode_model(described: Mapping[str, Any]) -> bytes:
    text = json.dumps(described, indent=2, ensure_ascii=False)
    head, mark, counts = text.rpartition('"token_rows":')
    return (head + mark + " " + re.sub(r"\s+", "", counts[:-1]) + "\n}\n").encode()


def fingerprint_of(model: Model) -> str:
    return sha256(encode_model(describe_model(model))).hexdigest()[:32]


def load_model(given: Any, columns: int) -> Model:
    """From the file, from a result folder that has it, or from what it holds."""
    label = "--model" if isinstance(given, Mapping) else f"--model {given}"
    try:
        if not isinstance(given, Mapping):
            path = Path(os.fspath(given)).expanduser()
            given = json.loads((path / MODEL_FILE if path.is_dir() else path).read_bytes())
        if given["model_version"] > _VERSION:
            raise InputError(
                f"{label} has version {given['model_version']}, and this nearjoin reads up to "
                f"{_VERSION}. Upgrade nearjoin."
            )
        model = _model_of(given)
    except OSError as error:
        raise InputError(f"Cannot read {label}: {error.strerror}. Give a local path.") from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(
            f"{label} is damaged, or is no model. Give the {MODEL_FILE} of a learned run."
        ) from None
    if len(model.columns) != columns:
        raise InputError(
            f"{label} compares {len(model.columns)} columns, and --on names {columns}. Name "
            f"those that stand for {', '.join(model.columns)}, in that order."
        )
    return model


def _model_of(given: Mapping[str, Any]) -> Model:
    columns, sizes = given["columns"], given["learned_from"]
    tokens = np.frombuffer(bytes.fromhex(given["tokens"]), ">i8").astype(np.int64)
    counts = np.array(given["token_rows"], np.int64)
    frequencies = Frequencies(
        int(sizes["rows"]), tuple(int(c["filled"]) for c in columns), tokens, counts
    )
    names, kinds = (tuple(str(column[key]) for column in columns) for key in ("name", "kind"))
    unused = dict.fromkeys(OF_LONG_ROWS if given["model_version"] < 3 else (), 0.0)
    groups = [*(column["weights"] for column in columns), {**given["row_weights"], **unused}]
    weights = [float(groups[at][name]) for at, name in Model(names, kinds, frequencies).names]
    biases = float(given["bias"]), float(given["link_bias"])
    further = float(given["further_links"]) if given["model_version"] > 1 else 1.0
    is_whole = counts.shape == np.unique(tokens).shape == tokens.shape and (counts > 0).all()
    if not (is_whole and 0 < further <= 1 and np.isfinite([*weights, *biases]).all()):
        raise ValueError
    return Model(
        names,
        kinds,
        frequencies,
        tuple(weights),
        *biases,
        int(sizes["pairs"]),
        int(sizes["matches"]),
        further,
    )
