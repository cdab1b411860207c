"""A text model's tokenizer and network, loaded and ready to run."""

import json
from collections.abc import Sequence

import numpy as np

from gbcore.text.files import SUGGESTED_MODEL, Files, TextModelError

_USUAL_TOKENS = 256  # where the tokenizer sets no limit; every common network takes this many
_CHARACTERS_A_TOKEN = 20  # at most, so the tokenizer need not read all of a very long text


class Runtime:
    """Threads may share it."""

    def __init__(self, files: Files, name: str) -> None:
        import onnxruntime
        from tokenizers import Tokenizer, Truncation

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # callers run several texts side by side
        self.files, self._pools_first_token = files, files.pools_first_token
        try:
            self.most_tokens = (json.loads(files.tokenizer).get("truncation") or {}).get("max_length", _USUAL_TOKENS)
            self._truncation = Truncation(self.most_tokens)
            self._tokenizer = Tokenizer.from_str(files.tokenizer.decode()).compile()
            self._session = onnxruntime.InferenceSession(files.network, options, ["CPUExecutionProvider"])
            self._inputs = [each.name for each in self._session.get_inputs()]
            self.width = len(self._embed_one("A trial."))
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
        """Whether the text has more tokens than the model reads."""
        return len(self._tokenizer.encode(self._start(text), padding=None, truncation=None)) > self.most_tokens

    def _start(self, text: str) -> str:
        return text[: _CHARACTERS_A_TOKEN * self.most_tokens]

    def _embed_one(self, text: str) -> np.ndarray:
        ids = np.array([self._tokenizer.encode(self._start(text), padding=None, truncation=self._truncation).ids])
        inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        tokens = np.atleast_2d(self._session.run(None, {name: inputs[name] for name in self._inputs})[0][0])
        vector = tokens[0] if self._pools_first_token else tokens.mean(axis=0)
        return vector / (np.linalg.norm(vector) or 1)
