"""How a network's vectors of tokens become a text's vector, as a sentence-transformers folder describes it.

What changes the vectors is either followed or refused by name.
"""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gbcore.text.files import DENSE_WEIGHTS, MODULES, POOLING, Files, UnsupportedSetting

Step = Callable[[np.ndarray], np.ndarray]

_USUAL_TOKENS = 256  # where no file sets a limit; every common network takes this many
_NO_LIMIT = 10**9  # transformers writes a larger number for a tokenizer without one
# Each takes the tokens' vectors and their places in the text, from 1.
_POOLINGS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "cls": lambda tokens, _: tokens[0],
    "max": lambda tokens, _: tokens.max(axis=0),
    "mean": lambda tokens, _: tokens.mean(axis=0),
    "mean_sqrt_len_tokens": lambda tokens, _: tokens.sum(axis=0) / np.sqrt(len(tokens)),
    "weightedmean": lambda tokens, places: np.average(tokens, axis=0, weights=places),
    "lasttoken": lambda tokens, _: tokens[-1],
}
_POOLING_FLAGS = {  # of older folders, in the order in which their results are joined
    "pooling_mode_cls_token": "cls",
    "pooling_mode_max_tokens": "max",
    "pooling_mode_mean_tokens": "mean",
    "pooling_mode_mean_sqrt_len_tokens": "mean_sqrt_len_tokens",
    "pooling_mode_weightedmean_tokens": "weightedmean",
    "pooling_mode_lasttoken": "lasttoken",
}
_ACTIVATIONS: dict[str, Step] = {"Identity": lambda x: x, "Tanh": np.tanh, "ReLU": lambda x: np.maximum(x, 0)}


class Recipe(NamedTuple):
    most_tokens: int
    poolings: tuple[str, ...]
    layers: tuple[Step, ...] = ()
    prompt: str = ""
    pools_prompt: bool = True
    lowercases: bool = False
    most_numbers: int | None = None

    def vector(self, output: np.ndarray, prompt_tokens: int) -> np.ndarray:
        """Return a vector of length 1 from the network's output for one text."""
        if output.ndim == 1:  # the network pools by itself
            if any(layer is not _normalised for layer in self.layers):
                raise UnsupportedSetting("a Dense module after a network that pools by itself")
            vector = output
        else:
            start = 0 if self.pools_prompt else min(prompt_tokens, len(output) - 1)
            places = np.arange(start, len(output)) + 1
            vector = np.concatenate([_POOLINGS[name](output[start:], places) for name in self.poolings])
        for layer in self.layers:
            vector = layer(vector)
        return _normalised(vector[: self.most_numbers])


def read_recipe(files: Files, tokenizer: dict[str, Any]) -> Recipe:
    """Return what the model's files ask for, given the content of its tokenizer.json."""
    truncation = (tokenizer.get("truncation") or {}).get("max_length")
    if files.settings is None:
        is_first = json.loads(files.pooling or "{}").get("pooling_mode_cls_token")
        return Recipe(truncation or _USUAL_TOKENS, ("cls" if is_first else "mean",))
    settings = {POOLING: files.pooling or b"{}", **files.settings}
    network, tokenizing, transformer, whole = (
        json.loads(settings.get(f"{name}.json", "{}"))
        for name in ("config", "tokenizer_config", "sentence_bert_config", "config_sentence_transformers")
    )
    _require_plain_text_input(transformer, tokenizing)
    limits = tokenizing.get("model_max_length"), network.get("max_position_embeddings")
    limit = min((int(each) for each in limits if each and 0 < each < _NO_LIMIT), default=None)
    if MODULES in settings:
        pooling, layers = _modules(settings)
        limit = limit or truncation
    else:  # a bare network, for which the tokenizer's own truncation is the only word on texts
        pooling, layers = json.loads(settings[POOLING]) or {"pooling_mode": _usual_pooling(network)}, ()
        limit = truncation or limit
    return Recipe(
        most_tokens=transformer.get("max_seq_length") or limit or _USUAL_TOKENS,
        poolings=_poolings(pooling),
        layers=layers,
        prompt=_prompt(whole),
        pools_prompt=pooling.get("include_prompt", True),
        lowercases=bool(transformer.get("do_lower_case")),
        most_numbers=whole.get("truncate_dim"),
    )


def _require_plain_text_input(transformer: dict[str, Any], tokenizing: dict[str, Any]) -> None:
    if (task := transformer.get("transformer_task", "feature-extraction")) != "feature-extraction":
        raise UnsupportedSetting(f"the transformer_task {task!r}")
    if "message" in (transformer.get("modality_config") or {}):
        raise UnsupportedSetting("a chat template (the modality 'message')")
    if transformer.get("processing_kwargs"):
        raise UnsupportedSetting("processing_kwargs")
    if tokenizing.get("truncation_side") == "left":
        raise UnsupportedSetting("the truncation_side 'left'")


def _prompt(whole: dict[str, Any]) -> str:
    name, prompts = whole.get("default_prompt_name"), whole.get("prompts") or {}
    if name is not None and name not in prompts:
        raise UnsupportedSetting(f"the default prompt {name!r} without its text")
    return prompts.get(name) or ""


def _usual_pooling(network: dict[str, Any]) -> str:
    """In a causal network only the last token has seen the whole text."""
    is_causal = (network.get("architectures") or [""])[0].endswith("ForCausalLM") and network.get("is_causal", True)
    return "lasttoken" if is_causal else "mean"


def _poolings(config: dict[str, Any]) -> tuple[str, ...]:
    names = config.get("pooling_mode") or [name for flag, name in _POOLING_FLAGS.items() if config.get(flag)] or "mean"
    names = (names,) if isinstance(names, str) else tuple(names)
    if unknown := [name for name in names if name not in _POOLINGS]:
        raise UnsupportedSetting(f"the pooling {unknown[0]!r}")
    return names


def _modules(settings: Mapping[str, bytes]) -> tuple[dict[str, Any], tuple[Step, ...]]:
    """Return the pooling's settings, and the layers that follow it."""
    pooling, layers = None, list[Step]()
    for place, module in enumerate(json.loads(settings[MODULES])):
        kind, folder = module["type"], module["path"]
        kind = kind.rpartition(".")[2] if kind.startswith("sentence_transformers.") else kind
        if (kind, place) == ("Transformer", 0) or kind == "Dropout":
            continue
        if kind not in (("Pooling",) if pooling is None else ("Dense", "Normalize")):
            raise UnsupportedSetting(f"the module {kind} in place {place} of {MODULES}")
        config = json.loads(settings.get(f"{folder}/config.json", "{}"))
        if not config and kind != "Normalize":
            raise UnsupportedSetting(f"a {kind} module without {folder}/config.json")
        for key in ("module_input_name", "module_output_name"):
            if config.get(key) not in (None, "sentence_embedding"):
                raise UnsupportedSetting(f"a {kind} module with the {key} {config[key]!r}")
        if kind == "Pooling":
            pooling = config
        else:
            layers.append(_dense(config, settings, folder) if kind == "Dense" else _normalised)
    if pooling is None:
        raise UnsupportedSetting(f"{MODULES} without a Pooling module")
    return pooling, tuple(layers)


def _dense(config: dict[str, Any], settings: Mapping[str, bytes], folder: str) -> Step:
    name = config.get("activation_function", "torch.nn.Tanh")
    activation = _ACTIVATIONS.get(name.rpartition(".")[2]) if name.startswith("torch.") else None
    if activation is None:
        raise UnsupportedSetting(f"a Dense module with the activation {name}")
    if (file := f"{folder}/{DENSE_WEIGHTS}") not in settings:
        raise UnsupportedSetting(f"a Dense module without {file}")
    return partial(_apply_dense, _tensors(settings[file]), activation, bool(config.get("use_residual")))


def _apply_dense(tensors: dict[str, np.ndarray], activation: Step, is_residual: bool, vector: np.ndarray) -> np.ndarray:
    result = activation(tensors["linear.weight"] @ vector + tensors.get("linear.bias", 0))
    if not is_residual:
        return result
    return result + (tensors["residual.weight"] @ vector if "residual.weight" in tensors else vector)


def _tensors(content: bytes) -> dict[str, np.ndarray]:
    """Read a safetensors file: the length of a JSON header, the header, and the numbers.

    The format's library cannot give bfloat16 without PyTorch. That type is the upper half of a float32.
    """
    start = 8 + int.from_bytes(content[:8], "little")
    header, tensors = json.loads(content[8:start]), {}
    header.pop("__metadata__", None)
    for name, entry in header.items():
        numbers = content[start:][slice(*entry["data_offsets"])]
        if entry["dtype"] == "BF16":
            values = (np.frombuffer(numbers, "<u2").astype(np.uint32) << 16).view(np.float32)
        else:
            values = np.frombuffer(numbers, {"F16": "<f2", "F32": "<f4", "F64": "<f8"}[entry["dtype"]])
        tensors[name] = values.astype(np.float32).reshape(entry["shape"])
    return tensors


def _normalised(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)
