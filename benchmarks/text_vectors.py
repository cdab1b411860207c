"""Our vectors beside those of sentence-transformers: python benchmarks/text_vectors.py

It needs an environment with both `gbflow[text]` and `sentence-transformers`. Each variant of one model is saved by
sentence-transformers itself, and gets the same network in ONNX format.
"""

import shutil
import tempfile
from pathlib import Path

import torch
from huggingface_hub import hf_hub_download
from sentence_transformers import SentenceTransformer
from sentence_transformers.sentence_transformer import modules

from gbcore.text.files import SUGGESTED_MODEL
from gbcore.text.model import TextModel

ORIGINAL = "sentence-transformers/all-MiniLM-L6-v2"
TEXTS = ["My card was charged twice.", "Wo ist mein Paket?", "", "late and damaged, " * 200]
PROMPT = {"prompts": {"query": "query: "}, "default_prompt_name": "query"}


def variants() -> dict[str, SentenceTransformer]:
    def built(*later: torch.nn.Module, tokens: int = 256, **options: object) -> SentenceTransformer:
        network = modules.Transformer(ORIGINAL, max_seq_length=tokens)
        return SentenceTransformer(modules=[network, *later], device="cpu", **options)

    poolings = ("mean", "cls", "max", "lasttoken", "weightedmean", "mean_sqrt_len_tokens")
    return {
        **{name: built(modules.Pooling(384, pooling_mode=name)) for name in poolings},
        "dense": built(modules.Pooling(384), modules.Dense(384, 64), modules.Normalize()),
        "prompt": built(modules.Pooling(384), **PROMPT),
        "prompt not pooled": built(modules.Pooling(384, include_prompt=False), **PROMPT),
        "16 tokens": built(modules.Pooling(384), tokens=16),
    }


def main() -> None:
    torch.manual_seed(0)
    network = hf_hub_download(SUGGESTED_MODEL, "onnx/model.onnx")
    for name, model in variants().items():
        with tempfile.TemporaryDirectory() as folder:
            model.save(folder)
            shutil.copyfile(network, Path(folder, "model.onnx"))
            theirs = SentenceTransformer(folder, device="cpu").encode(TEXTS, normalize_embeddings=True)
            print(f"{name}: the largest difference is {abs(TextModel.open(folder).embed(TEXTS) - theirs).max():.5f}")


if __name__ == "__main__":
    main()
