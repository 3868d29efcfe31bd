"""Train the bundled voice network, from the same sounds as the boundary network.

    python scripts/build_voice_model.py clips/clips.tsv --held-out scenes/credits.tsv --yellowstone YSL \
        --output new-network

Saved models hold voiceprints, which mean nothing to other weights. So released weights must stay in the package.
"""

import torch
from boundaries.bank import build_bank
from boundaries.building import parser_for, recordings_for, save
from voices.card import CARD
from voices.training import train

from hf_bsed.cli.common import configure_logging
from hf_bsed.model.voices import VoiceConfig, VoiceModel


def main() -> None:
    parser = parser_for(__doc__, minutes=60, singers=16_000)
    parser.add_argument("--bfloat16", action="store_true", help="quicker on a CPU that has it, and slower on others")
    args = parser.parse_args()
    configure_logging()
    recordings = recordings_for(args)
    bank = build_bank(recordings, args.singers, args.processes)
    model = VoiceModel.from_pretrained(args.start) if args.start else VoiceModel(VoiceConfig())
    precision = torch.bfloat16 if args.bfloat16 else None
    model.config.num_scenes += train(model.network, bank, 60 * args.minutes, args.seed, precision)
    save(model, CARD, recordings, args.output)


if __name__ == "__main__":
    main()
