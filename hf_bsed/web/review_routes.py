"""The addresses that only the review page has."""

from starlette.responses import Response
from starlette.routing import Route

from ..core.errors import BsedError
from ..core.paths import digest
from . import exports, messages, tiles
from .calls import call, download
from .review import Review
from .species_table import species_table
from .workspace import spelled_out


def routes_of(review: Review) -> list[Route]:
    return [*_checking(review), *_downloads(review), *_models(review)]


def _checking(review: Review) -> list[Route]:
    catalogue = review.catalogue

    def recordings(message: messages.Message) -> object:
        checks = review.checks.by_recording
        return [[id, listed.name, len(checks.get(id, ()))] for id, listed in catalogue.recordings.items()]

    def queue(message: messages.Queue) -> object:
        thresholds = review.thresholds(message.thresholds)
        if message.waits_for_fit and message.order in ("spread", "top", "near"):
            review.pools.wait_for_fit()
        ranked, left = review.queue(
            message.label, message.order, thresholds, message.count, message.size, message.site, message.first
        )
        return {"items": [item for _, item in ranked], "left": left, "skipped": len(review.memory.notes.skipped)}

    def species(message: messages.AtSite) -> object:
        return review.species(review.thresholds(message.thresholds)).rows(message.site)

    def skip(message: messages.Skip) -> None:
        with review.memory.changing() as notes:
            others = [key for key in notes.skipped if key != message.key] if message.key else []
            notes.skipped = [*others, message.key] if message.key and message.is_skipped else others

    def remember(message: messages.Remember) -> None:
        with review.memory.changing() as notes:
            notes.place = message.place
            if message.model is not None and message.model == notes.in_use:
                notes.models[message.model].thresholds = message.thresholds

    def check(message: messages.Command) -> object:
        add, remove = (
            [row.check(catalogue.get(row.recording or message.recording).id) for row in rows]
            for rows in (message.add, message.remove)
        )
        if review.shows_only_errors and any(not row.verdict for row in add):
            raise BsedError("A table of errors lacks the events that were found, so no stretch can be fully checked.")
        add = [row._replace(label=review.spelt(row.label)) for row in add]
        change = review.checks.apply(add, remove, message.id, message.is_divisible)
        if review.models.learning:
            review.models.learning.wake()
        removed, added, stale = (
            [row.stated() for row in rows] for rows in (change.removed, change.added, change.stale)
        )
        return {"removed": removed, "added": added, "stale": stale, "revision": change.revision}

    def unjudged(message: messages.Span) -> object:
        return review.unjudged(
            catalogue.get(message.recording), review.thresholds(message.thresholds), message.start, message.end
        )

    def search(message: messages.Search) -> None:
        review.search(message.label)

    def thumbnail(message: messages.Span) -> Response:
        with review.sound(catalogue.get(message.recording)) as sound:
            return Response(tiles.thumbnail(sound, message.start, message.end), media_type="application/octet-stream")

    def statistics(message: messages.Statistics) -> object:
        return review.statistics(review.thresholds(message.thresholds), message.precision)

    calls = (recordings, queue, species, skip, remember, check, unjudged, search, thumbnail, statistics)
    return list(map(call, calls))


def _downloads(review: Review) -> list[Route]:
    catalogue = review.catalogue

    def export(message: messages.Export) -> Response:
        thresholds = review.thresholds(message.thresholds)
        only_checked = message.only_checked or review.shows_only_errors
        chosen = [catalogue.get(message.recording)] if message.recording else list(catalogue.recordings.values())
        if not only_checked and (waiting := sum(not (r.problem or review.is_analysed(r)) for r in chosen)):
            raise BsedError(
                f"{waiting} of {len(chosen)} recordings are not analysed yet. Wait, or export only what is checked."
            )
        events = {}
        for listed in chosen:
            found = review.corrected(listed, thresholds, only_checked)
            found = [event for event in found if message.labels is None or event["label"] in message.labels]
            if found or (review.is_analysed(listed) and not only_checked):  # an empty row says "nothing here"
                events[listed] = found
        if not events:
            raise BsedError("There are no such events to export yet.")
        if message.format == "raven" and not message.recording:  # its times run on through the whole folder
            events = {listed: events.get(listed, []) for listed in catalogue.recordings.values()}
        files = exports.export(catalogue, events, message.format, paths=True)
        with review.memory.changing() as notes:
            notes.exported = sorted({*notes.exported, *map(digest, files.values())})
        return download(files, message.format)

    def species_list(message: messages.Message) -> Response:
        return download({"species.csv": species_table(review, review.thresholds(message.thresholds))}, "csv")

    return [call(export), call(species_list)]


def _models(review: Review) -> list[Route]:
    def use(message: messages.Model) -> None:
        review.models.use(-1 if message.number is None else message.number)

    def compare(message: messages.Model) -> None:
        review.models.compare(message.number)

    def comparison(message: messages.Message) -> object:
        return review.comparison(review.thresholds(message.thresholds))

    def save_thresholds(message: messages.Message) -> object:
        thresholds = spelled_out(message.thresholds, review.thresholds({}))
        return {"folder": review.new_models.save_thresholds(thresholds), "count": len(thresholds)}

    def save_probe(message: messages.Message) -> object:
        return {"folder": review.new_models.save_probe()}

    def retrain(message: messages.Retrain) -> None:
        review.new_models.retrain(message.minutes, message.from_model)

    def cancel(message: messages.Message) -> None:
        review.new_models.cancel()

    return list(map(call, (use, compare, comparison, save_thresholds, save_probe, retrain, cancel)))
