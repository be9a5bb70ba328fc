"""python -m benchmarks [NAME ...]"""

import sys
import warnings

import netgame
from benchmarks import direction, estimation, game, init, large, people, report, scale, study

BENCHMARKS = {
    "village": estimation.village,
    "command": estimation.command,
    "direction": direction.share,
    "finite": estimation.finite,
    "pooled": estimation.pooled,
    "pairs": people.pair_covariates,
    "recommended": people.recommended,
    "villages": people.villages,
    "recommended_scale": people.recommended_scale,
    "school": large.school,
    "campus": large.campus,
    "communities": large.communities,
    "cities": large.cities,
    "recovery": large.recovery,
    "report": report.village,
    "report_million": report.million,
    "response": game.response,
    "draw": game.draw,
    "init": init.sizes,
    "links": scale.links,
    "types": scale.types,
    "people_scale": people.people_scale,
    "workers": study.workers,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
warnings.simplefilter("ignore", netgame.NetgameWarning)
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
