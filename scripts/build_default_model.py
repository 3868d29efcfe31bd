"""Build the bundled model from public sources: the corpus, the lessons, the network, and the finished model.

Run the same command again to resume; each stage keeps what it has finished in the work folder.

It needs git, apt-get and dpkg on Debian 12; Debian's fluidsynth and fluid-soundfont-gm;
`pip install ai-edge-litert piper-tts openpyxl`; and 10 GB of disk. `check_default_model.py` scores the result.
"""

import argparse
import functools
from pathlib import Path

from bundled.finishing import finish
from bundled.lessons import LessonMaker, Lessons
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
    "work": "for the downloads, the corpus, the lessons and the checkpoint",
    "output": "such as hf_bsed/default_model",
}


@functools.cache
def _maker(corpus: Path, yamnet: Path, clones: Path, bfloat16: bool) -> LessonMaker:
    rooms = sorted((corpus / "rooms").glob("*.flac"))
    return LessonMaker(split(read_corpus(corpus)).training, rooms, Teachers(yamnet, clones, bfloat16))


def _write_lessons(corpus: Path, yamnet: Path, clones: Path, bfloat16: bool, path: Path) -> None:
    _maker(corpus, yamnet, clones, bfloat16).write(path, int(path.stem))


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, text in _FOLDERS.items():
        parser.add_argument(f"--{name}", type=Path, required=True, metavar="DIR", help=text)
    parser.add_argument("--yamnet", type=Path, required=True, help="yamnet.tflite, from tensorflow/tflite-support")
    parser.add_argument("--soundfont", type=Path, default=Path("/usr/share/sounds/sf2/FluidR3_GM.sf2"))
    parser.add_argument("--lesson-files", type=int, default=40, metavar="N", help="each holds 480 lessons")
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE", help="of the training recipe")
    return parser.parse_args()


def main() -> None:
    args = arguments()
    configure_logging()
    log_progress()
    settings = parse_settings(args.set)
    corpus, network = args.work / "corpus", args.work / "network"

    downloads = args.work / "downloads"
    inputs = Inputs(args.clips, args.scenes, args.coughs, args.clones, downloads, args.yamnet, args.soundfont)
    print_report(build(inputs, corpus))

    (args.work / "lessons").mkdir(exist_ok=True)
    paths = [args.work / "lessons" / f"{number:03d}.npy" for number in range(args.lesson_files)]
    bfloat16 = load_recipe(RECIPE, **settings).mixed_precision == "bf16"
    write = functools.partial(_write_lessons, corpus, args.yamnet, args.clones, bfloat16)
    in_processes(write, [path for path in paths if not path.exists()])

    if not (network / "config.json").exists():
        train_on_all_cores(paths, members_of(Yamnet(args.yamnet).labels), network, settings)
    finish(network, Lessons(paths), split(read_corpus(corpus)), args.output)


if __name__ == "__main__":
    main()
