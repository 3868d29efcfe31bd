"""Converting the checkpoints of PretrainedSED, EfficientSED and Microsoft's BEATs, told apart by their keys."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor
from transformers import AutoConfig, AutoModel, PreTrainedConfig, PreTrainedModel

from ..core.errors import BsedError
from ..core.paths import PathLike
from ..datasets.audioset import class_names

logger = logging.getLogger(__name__)

Weights = dict[str, Tensor]

_AUTHORS_MEDIAN = 0.36  # nine frames
#: For each encoder: the end of a key that only it has, and how the rest of its keys become ours.
_LAYOUTS = {
    "beats": (
        "post_extract_proj.weight",
        {
            r"^encoder\.layer_norm": "input_norm",
            r"^encoder\.": "",
            r"pos_conv\.0\.": "pos_conv.",
            r"parametrizations\.weight\.original0": "weight_g",
            r"parametrizations\.weight\.original1": "weight_v",
            r"layers\.0\.self_attn\.(?=relative_attention_bias)": "",
        },
    ),
    "atst_f": ("patch_embed.patch_embed.weight", {r"^patch_embed\.(?=patch_embed)": "", r"\.mlp\.": "."}),
    "frame_mn": ("features.16.0.weight", {r"conc_se_layers\.0\.": ""}),
}
_UNUSED = re.compile(r"mask_embed|predictor\..*|.*relative_attention_bias\.weight")
#: What the BEATs here implements, and Microsoft's defaults for fields that a file leaves out.
_BEATS_CONFIG = {
    "input_patch_size": (16, -1),
    "embed_dim": (512, 512),
    "conv_bias": (False, False),
    "layer_norm_first": (False, False),
    "encoder_layers": (12, 12),
    "encoder_attention_heads": (12, 12),
    "encoder_embed_dim": (768, 768),
    "encoder_ffn_embed_dim": (3072, 3072),
    "conv_pos": (128, 128),
    "conv_pos_groups": (16, 16),
    "deep_norm": (True, False),
    "relative_position_embedding": (True, False),
    "gru_rel_pos": (True, False),
    "num_buckets": (320, 320),
    "max_distance": (800, 1280),
    "activation_fn": ("gelu", "gelu"),
}
_TERMS = {
    "beats": ("mit", "BEATs by Chen et al. (Microsoft, MIT licence)"),
    "atst_f": ("cc-by-4.0", "ATST-Frame by Li et al. (Westlake University, CC BY 4.0: credit them)"),
    "frame_mn": ("mit", "Frame-wise MobileNet by Schmid, Morocutti et al. (MIT licence)"),
}
_RELEASE_TERMS = "PretrainedSED and EfficientSED are under the MIT licence and state no other terms for their weights."
_STRONG_SUMMARY = "Detects the 447 classes of AudioSet Strong. Converted from its authors' checkpoint, not retrained."
_WEAK_SUMMARY = "A pretrained encoder to start training from. Its head is untrained, so it detects nothing yet."


def convert_checkpoint(path: PathLike) -> PreTrainedModel:
    """The model in a published checkpoint.

    A strong checkpoint's 447-class head is lifted exactly into RED. Of any other, only the encoder is kept, as a
    start for training. A name with `_weak` or `_ssl` marks a head, if there is one, as untrained.
    """
    try:
        return _convert(_read(Path(path)), not re.search(r"_(weak|ssl)\b", Path(path).stem))
    except BsedError as error:
        raise BsedError(f"{path}: {error}") from error


def _read(path: Path) -> Weights:
    try:
        is_safetensors = path.suffix == ".safetensors"
        content: Any = (
            safetensors.torch.load_file(path) if is_safetensors else torch.load(path, "cpu", weights_only=True)
        )
    except FileNotFoundError as error:
        raise BsedError("there is no such file.") from error
    except Exception as error:  # torch raises many kinds for a damaged file
        raise BsedError(
            "it is cut off, is no checkpoint, or holds code besides tensors, which is never run."
        ) from error
    if isinstance(content, Mapping) and isinstance(content.get("cfg"), Mapping):
        if "quant_n" in content["cfg"]:
            raise BsedError("this is a BEATs tokenizer, not an encoder.")
        for name, (wanted, default) in _BEATS_CONFIG.items():
            if (value := content["cfg"].get(name, default)) != wanted:
                raise BsedError(f"its {name} is {value!r}, and only {wanted!r} is implemented.")
    if isinstance(content, Mapping):
        content = content.get("state_dict", content.get("model", content))
    items = content.items() if isinstance(content, Mapping) else ()
    return {str(key): value for key, value in items if isinstance(value, Tensor)}


def _encoder_weights(weights: Weights) -> tuple[str, Weights]:
    for encoder, (marker, renamings) in _LAYOUTS.items():
        prefixes = [key.removesuffix(marker) for key in weights if key.endswith(marker)]
        if len(prefixes) != 1:
            continue
        renamed = {}
        for key, value in weights.items():
            if gru := re.search(r"seq_model\.(?:rnn|0\.gru)\.(.*)", key):
                renamed[f"gru.{gru[1]}"] = value
            elif "seq_model." in key:
                raise BsedError(f"its sequence model ({key}) is not implemented; only the GRU is.")
            elif key.startswith(prefixes[0]) and "_head." not in key:
                key = key.removeprefix(prefixes[0])
                for pattern, replacement in renamings.items():
                    key = re.sub(pattern, replacement, key)
                renamed[key] = value
        return encoder, renamed
    sample = ", ".join(list(weights)[:3]) or "none"
    raise BsedError(f"not a checkpoint of BEATs, ATST-F or frame_mn. Its first tensors: {sample}.")


def converted_config(encoder: str, options: dict[str, Any], is_strong: bool) -> PreTrainedConfig:
    """The config, with the terms of the weights, of a converted checkpoint."""
    licence, origin = _TERMS[encoder]
    credit = f"{origin}. {_RELEASE_TERMS}"
    card = {
        "summary": _STRONG_SUMMARY if is_strong else _WEAK_SUMMARY,
        "license": licence,
        "credit": f"{credit} Trained on AudioSet, whose labels are Google's (CC BY 4.0).",
    }
    return AutoConfig.for_model(
        "bsed",
        id2label=dict(enumerate(class_names().values() if is_strong else ["untrained"])),
        encoder=encoder,
        encoder_options=options,
        proposal_network=None,
        median_length=_AUTHORS_MEDIAN,
        notice=f"Licence of these weights: {credit}",
        card=card,
    )


def _convert(weights: Weights, may_be_strong: bool) -> PreTrainedModel:
    encoder, encoder_weights = _encoder_weights(weights)
    options: dict[str, Any] = {}
    if encoder == "frame_mn":
        gru_size = encoder_weights["gru.weight_hh_l0"].shape[1] if "gru.weight_hh_l0" in encoder_weights else 0
        options = {"width": round(len(encoder_weights["features.16.0.weight"]) / 960, 2), "gru_size": gru_size}
    head = {key.rpartition(".")[2]: value for key, value in weights.items() if "strong_head." in key}
    is_strong = may_be_strong and len(head.get("weight", ())) == len(class_names())
    config = converted_config(encoder, options, is_strong)
    with torch.device("meta"):
        model = AutoModel.from_config(config, trust_remote_code=False)
    expected = model.state_dict()
    state = {
        f"encoder.{key}": value
        for key, value in encoder_weights.items()
        if f"encoder.{key}" in expected or not _UNUSED.fullmatch(key)
    }
    if not is_strong:
        logger.warning(
            "This checkpoint has no AudioSet Strong head. Use it with `train --from`; it detects nothing yet."
        )
        head = {"weight": torch.zeros(1, model.encoder.width), "bias": torch.full((1,), -4.0)}
    for name, value in head.items():  # start logit z and end logit -z give the presence sigmoid(z)
        state[f"start_head.{name}"], state[f"end_head.{name}"] = value, -value
    problems = [f"{key} is missing" for key in expected if key not in state]
    problems += [f"{key} is unexpected" for key in state if key not in expected]
    problems += [
        f"{k} has the shape {tuple(v.shape)}"
        for k, v in state.items()
        if k in expected and v.shape != expected[k].shape
    ]
    if problems:
        raise BsedError(f"it looks like {encoder}, but {len(problems)} tensors do not fit: {'; '.join(problems[:3])}.")
    model.load_state_dict(
        {key: value.to(expected[key].dtype, copy=True).contiguous() for key, value in state.items()}, assign=True
    )
    return model.eval()
