"""Build the bundled model from public sources: the corpus, the distillation data, the network, and the finished model.

Run the same command again to resume; each stage keeps what it has finished in the work folder.

It needs git, apt-get and dpkg on Debian 12; Debian's fluidsynth and fluid-soundfont-gm;
`pip install ai-edge-litert piper-tts openpyxl`; and 10 GB of disk. `check_default_model.py` scores the result.
"""

import argparse
import functools
from pathlib import Path

from bundled.distillation import DistillationData, DistillationWriter
from bundled.finishing import finish
from bundled.rounds import ROUNDS
from bundled.split import read_corpus, split
from bundled.teachers import Teachers, members_of
from bundled.training import RECIPE, train_on_all_cores
from corpus.build import build
from corpus.inputs import Inputs
from corpus.processes import in_processes, log_progress
from corpus.report import print_report
from corpus.yamnet import Yamnet

from hf_bsed.cli.common import configure_logging, parse_settings
from hf_bsed.training.recipe import load_recipe

_FOLDERS = {
    "clips": "isolated clips: clips.tsv, spans.tsv, audio/ and rooms/",
    "scenes": "the test scenes, whose source recordings (credits.tsv) are left out",
    "coughs": "timed cough recordings: train.tsv, test.tsv and audio/",
    "clones": "clones of the repositories that docs/default-model.md lists",
    "work": "for the downloads, the corpus, the distillation data and the checkpoints",
    "output": "such as hf_bsed/default_model",
}


@functools.cache
def _writer(corpus: Path, yamnet: Path, clones: Path, bfloat16: bool, number: int) -> DistillationWriter:
    rooms = sorted((corpus / "rooms").glob("*.flac"))
    rows = ROUNDS[number].weighted(split(read_corpus(corpus)).training)
    return DistillationWriter(rows, rooms, Teachers(yamnet, clones, bfloat16))


def _write_pairs(corpus: Path, yamnet: Path, clones: Path, bfloat16: bool, number: int, path: Path) -> None:
    _writer(corpus, yamnet, clones, bfloat16, number).write(path, int(path.stem))


def pairs_of(number: int, args: argparse.Namespace) -> list[Path]:
    """The files of a round's pairs. Those that are missing are made."""
    (args.work / "distillation_pairs").mkdir(exist_ok=True)
    paths = [
        args.work / "distillation_pairs" / f"{file:03d}.npy" for file in ROUNDS[number].pair_files[: args.pair_files]
    ]
    bfloat16 = load_recipe(RECIPE, **parse_settings(args.set)).mixed_precision == "bf16"
    write = functools.partial(_write_pairs, args.work / "corpus", args.yamnet, args.clones, bfloat16, number)
    in_processes(write, [path for path in paths if not path.exists()])
    return paths


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, text in _FOLDERS.items():
        parser.add_argument(f"--{name}", type=Path, required=True, metavar="DIR", help=text)
    parser.add_argument("--yamnet", type=Path, required=True, help="yamnet.tflite, from tensorflow/tflite-support")
    parser.add_argument("--soundfont", type=Path, default=Path("/usr/share/sounds/sf2/FluidR3_GM.sf2"))
    parser.add_argument("--pair-files", type=int, metavar="N", help="at most so many files of 480 pairs in a round")
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE", help="of the training recipe")
    return parser.parse_args()


def main() -> None:
    args = arguments()
    configure_logging()
    log_progress()
    settings = parse_settings(args.set)
    corpus, downloads = args.work / "corpus", args.work / "downloads"
    inputs = Inputs(args.clips, args.scenes, args.coughs, args.clones, downloads, args.yamnet, args.soundfont)
    print_report(build(inputs, corpus))

    members = members_of(Yamnet(args.yamnet).labels)
    networks = [args.work / f"round-{number + 1}" for number in range(len(ROUNDS))]
    for number, network in enumerate(networks):
        if not (network / "config.json").exists():
            start = networks[number - 1] if number else None
            changes = {**ROUNDS[number].settings, **settings}
            train_on_all_cores(pairs_of(number, args), members, network, changes, start, ROUNDS[number].look_alikes)
    pairs = DistillationData(pairs_of(len(ROUNDS) - 1, args))
    finish(networks[-2], networks[-1], pairs, split(read_corpus(corpus)), args.output)


if __name__ == "__main__":
    main()
