"""A text model's tokenizer and network, loaded and ready to run."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from gbcore.text.files import SUGGESTED_MODEL, Files, TextModelError, UnsupportedSetting
from gbcore.text.recipe import read_recipe

_CHARACTERS_A_TOKEN = 20  # at most, so the tokenizer need not read all of a very long text


class Runtime:
    """Threads may share it."""

    def __init__(self, files: Files, name: str) -> None:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # callers run several texts side by side
        self.files = files
        try:
            tokenizer = json.loads(files.tokenizer)
            self._recipe = read_recipe(files, tokenizer)
            self.most_tokens = self._recipe.most_tokens
            self._tokenizer = _tokenizer(tokenizer, self.most_tokens)
            self._prompt_tokens = self._count_prompt_tokens(tokenizer)
            self._session = onnxruntime.InferenceSession(files.network, options, ["CPUExecutionProvider"])
            self._inputs = [each.name for each in self._session.get_inputs()]
            self.width = len(self._embed_one("A trial."))
        except UnsupportedSetting as error:
            raise TextModelError(
                f"The text model {name} has {error}, which gbflow does not support. Use another model, such as "
                f"{SUGGESTED_MODEL}, or compute the vectors yourself and give them as a column of lists."
            ) from None
        except Exception as error:  # each library has its own error for a file that it cannot use
            cause = str(error).strip().partition("\n")[0][:200]
            raise TextModelError(
                f"The text model {name} does not run: {cause}. Use a sentence encoder in one ONNX file, such as "
                f"{SUGGESTED_MODEL}."
            ) from error

    def embed(self, texts: Sequence[str]) -> np.ndarray:
        """Return a vector of length 1 for each text, in the half precision in which the cache keeps them.

        Each text runs alone. A quantised network scales by its whole batch, so the others would change its vector.
        """
        return np.array([self._embed_one(text) for text in texts], np.float16).reshape(len(texts), self.width)

    def is_cut(self, text: str) -> bool:
        """Whether the text takes up all the tokens that the model reads."""
        return len(self._ids(text)) >= self.most_tokens

    def _ids(self, text: str) -> list[int]:
        text = self._recipe.prompt + text[: _CHARACTERS_A_TOKEN * self.most_tokens]
        return list(self._tokenizer.encode(text.lower() if self._recipe.lowercases else text).ids)

    def _count_prompt_tokens(self, tokenizer: dict[str, Any]) -> int:
        """Count the prompt with the special token that starts a text, and without the one that ends it."""
        if not self._recipe.prompt:
            return 0
        ids = self._ids("")
        return len(ids) - any(each["special"] and each["id"] == ids[-1] for each in tokenizer["added_tokens"])

    def _embed_one(self, text: str) -> np.ndarray:
        ids = np.array([self._ids(text)], np.int64)
        if not ids.size:  # an empty text, under a tokenizer that adds no special tokens
            return np.zeros(self.width)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
            "position_ids": np.arange(ids.size, dtype=np.int64)[None],
        }
        output = self._session.run(None, {name: inputs[name] for name in self._inputs})[0][0]
        return self._recipe.vector(output, self._prompt_tokens)


def _tokenizer(document: dict[str, Any], most_tokens: int) -> Any:
    """The limit goes into the document, because tokenizers has other calls for it from 1.0 on."""
    from tokenizers import Tokenizer

    truncation = {"direction": "Right", "max_length": most_tokens, "strategy": "LongestFirst", "stride": 0}
    tokenizer: Any = Tokenizer.from_str(json.dumps(document | {"truncation": truncation, "padding": None}))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
