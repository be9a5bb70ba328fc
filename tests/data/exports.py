"""One simulated class as survey platforms export it. Each form follows its platform's description of its exports.

`python -m tests.data.exports` prints what becomes of each when `init` is followed by `estimate`.
"""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from netgame.commands.init import write_config

SIZE = 36
IDS = list(range(1, SIZE + 1))
_RANDOM = np.random.default_rng(33)
SEX = _RANDOM.permutation(SIZE) % 2
GRADE = _RANDOM.permutation(SIZE) % 3 + 5
_UTILITY = -3.6 + 1.5 * (SEX[:, None] == SEX) + 1.3 * (GRADE[:, None] == GRADE)
_SHOCKS = _RANDOM.logistic(size=(SIZE, SIZE))
_SHOCKS = np.where(_RANDOM.random((SIZE, SIZE)) < 0.5, np.minimum(_SHOCKS, _SHOCKS.T), _SHOCKS)
FRIENDS = {i: [j for j in IDS if i != j and _UTILITY[i - 1, j - 1] > _SHOCKS[i - 1, j - 1]] for i in IDS}
ADVISERS = {i: [int(j) for j in _RANDOM.choice(IDS, 2, replace=False) if j != i] for i in IDS}
ORDER = [int(i) for i in _RANDOM.permutation(IDS)]  # In which the forms came in.
SILENT = ORDER[:6]  # In some forms, these never answered.
NAMES = dict(
    zip(
        IDS,
        (
            f"{a} {b}"
            for a in ("Ann", "Bo", "Cy", "Di", "Ed", "Flo")
            for b in ("Ash", "Elm", "Fir", "Oak", "Yew", "Bay")
        ),
        strict=True,
    )
)
LINKS = [(i, j) for i in ORDER for j in FRIENDS[i]]
FORMS = {}


def form(*, silent=()):
    def register(function):
        FORMS[function.__name__] = (function, silent)
        return function

    return register


def people(key="id", **more):
    return pd.DataFrame({key: IDS, "sex": np.array(["f", "m"])[SEX], "grade": GRADE, **more})


def boxes(key, heading, yes, no, friends=FRIENDS, silent=(), unopened=None):
    def cell(i, j):
        return (no if unopened is None else unopened) if i in silent else yes(j) if j in friends[i] else no

    return pd.DataFrame({key: ORDER} | {heading(j): [cell(i, j) for i in ORDER] for j in IDS})


def qualtrics(frame, **metadata):
    """With the platform's own columns, and its second and third rows of headings."""
    own = {
        "StartDate": "2024-03-01 10:00:00",
        "Status": 0,
        "Progress": 100,
        "Duration (in seconds)": [40 + 7 * i for i in ORDER],
        "Finished": 1,
        "ResponseId": [f"R_{i * 7919:x}" for i in ORDER],
    }
    frame = pd.concat([pd.DataFrame(own | metadata), frame], axis=1)
    headings = [
        [f"Who are your friends? - {name}" for name in frame],
        [json.dumps({"ImportId": name}) for name in frame],
    ]
    return pd.concat([pd.DataFrame(headings, columns=frame.columns), frame])


@form()
def redcap_raw_boxes():
    return people("record_id"), boxes("record_id", "friends___{}".format, lambda j: 1, 0).assign(network_complete=2)


@form(silent=SILENT)
def redcap_raw_boxes_never_opened():
    frame = boxes("record_id", "friends___{}".format, lambda j: 1, 0, silent=SILENT)
    return people("record_id"), frame.assign(network_complete=[0 if i in SILENT else 2 for i in ORDER])


@form(silent=SILENT)
def redcap_labelled_boxes_never_opened():
    frame = boxes(
        "Record ID", "Who are your friends? (choice={})".format, lambda j: "Checked", "Unchecked", silent=SILENT
    )
    return people("Record ID"), frame.assign(
        **{"Complete?": ["Incomplete" if i in SILENT else "Complete" for i in ORDER]}
    )


@form()
def redcap_boxes_with_names_as_choices():
    frame = boxes("Record ID", lambda j: f"Friends (choice={NAMES[j]})", lambda j: "Checked", "Unchecked")
    return people("Record ID", name=list(NAMES.values())), frame


@form()
def redcap_repeating_instrument():
    rows = [(i, "", "", "") for i in IDS] + [(i, "friends", k, j) for i in IDS for k, j in enumerate(FRIENDS[i], 1)]
    frame = pd.DataFrame(rows, columns=["record_id", "redcap_repeat_instrument", "redcap_repeat_instance", "friend_id"])
    return people("record_id"), frame.sort_values("record_id", kind="stable")


@form()
def redcap_two_questions():
    advice = boxes("record_id", "advice___{}".format, lambda j: 1, 0, ADVISERS)
    return people("record_id"), advice.merge(boxes("record_id", "friends___{}".format, lambda j: 1, 0))


@form()
def redcap_events():
    waves = {"baseline_arm_1": FRIENDS, "month_6_arm_1": ADVISERS}
    frames = [
        boxes("record_id", "friends___{}".format, lambda j: 1, 0, own).assign(redcap_event_name=name)
        for name, own in waves.items()
    ]
    return people("record_id"), pd.concat(frames)


@form()
def kobo_choices_in_one_cell():
    frame = pd.DataFrame(
        {"start": "2024-03-01", "pupil": ORDER, "friends": [" ".join(map(str, FRIENDS[i])) for i in ORDER]}
    )
    return people(), frame.assign(_id=range(5001, 5001 + SIZE), _index=IDS)


@form()
def kobo_choices_in_both_forms():
    frame = boxes("pupil", "network/friends/{}".format, lambda j: 1, 0)
    frame.insert(1, "network/friends", [" ".join(map(str, FRIENDS[i])) for i in ORDER])
    return people(), frame.assign(_index=IDS)


@form()
def kobo_repeat_group():
    nodes = people(_index=np.argsort(ORDER) + 1, _id=np.argsort(ORDER) + 5001).sort_values("_index")
    rows = [(j, row, "survey", ORDER.index(i) + 1, ORDER.index(i) + 5001) for row, (i, j) in enumerate(LINKS, 1)]
    return nodes, pd.DataFrame(
        rows, columns=["friend", "_index", "_parent_table_name", "_parent_index", "_submission__id"]
    )


@form()
def odk_repeat_group():
    keys = {i: f"uuid:{i * 104729:08x}" for i in IDS}
    rows = [(j, keys[i], f"{keys[i]}/friends[{FRIENDS[i].index(j) + 1}]") for i, j in LINKS]
    return people(KEY=list(keys.values())), pd.DataFrame(rows, columns=["friend", "PARENT_KEY", "KEY"])


@form(silent=SILENT)
def kobo_question_skipped():
    return people(), boxes("id", "friends/{}".format, lambda j: 1, 0, silent=SILENT, unopened="")


@form()
def kobo_named_by_household_and_member():
    place = {i: ((i - 1) // 4 + 1, (i - 1) % 4 + 1) for i in IDS}
    nodes = people().assign(household=[place[i][0] for i in IDS], member=[place[i][1] for i in IDS])
    rows = [(*place[i], *place[j]) for i, j in LINKS]
    return nodes.drop(columns="id"), pd.DataFrame(
        rows, columns=["household", "member", "friend_household", "friend_member"]
    )


@form()
def qualtrics_choices_with_commas():
    return people(), qualtrics(pd.DataFrame({"id": ORDER, "Q5": [",".join(map(str, FRIENDS[i])) for i in ORDER]}))


@form()
def qualtrics_split_and_recoded():
    return people(), qualtrics(boxes("id", "Q5_{}".format, lambda j: 1, -99))


@form()
def qualtrics_split_choice_text():
    frame = boxes("Name", "Q5_{}".format, NAMES.get, "").assign(Name=[NAMES[i] for i in ORDER])
    return people("Name").assign(Name=list(NAMES.values())), qualtrics(frame)


@form(silent=SILENT)
def qualtrics_unfinished():
    frame = boxes("id", "Q5_{}".format, lambda j: 1, "", silent=SILENT)
    return people(), qualtrics(
        frame, Finished=[int(i not in SILENT) for i in ORDER], Progress=[12 if i in SILENT else 100 for i in ORDER]
    )


@form()
def qualtrics_matrix_of_answers():
    frame = boxes("id", "Q7_{}".format, lambda j: "Close friend" if j % 2 else "Friend", "Just a classmate")
    return people(), qualtrics(frame)


@form()
def canvas_alters_from_a_roster():
    rows = [(FRIENDS[i].index(j) + 1, f"ego-{i * 7919:x}", f"alter-{row}", j) for row, (i, j) in enumerate(LINKS)]
    nodes = people("networkCanvasCaseID", networkCanvasEgoUUID=[f"ego-{i * 7919:x}" for i in IDS])
    return nodes, pd.DataFrame(rows, columns=["nodeID", "networkCanvasEgoUUID", "networkCanvasUUID", "roster_id"])


@form()
def canvas_ties_between_alters():
    """`from` and `to` count each respondent's own alters, and are nobody's ids."""
    rows = [(i, k + 1, k + 2) for i in ORDER for k in range(len(FRIENDS[i]) - 1)]
    frame = pd.DataFrame(
        [(row, a, b, f"ego-{i * 7919:x}") for row, (i, a, b) in enumerate(rows, 1)],
        columns=["edgeID", "from", "to", "networkCanvasEgoUUID"],
    )
    return people("networkCanvasCaseID", networkCanvasEgoUUID=[f"ego-{i * 7919:x}" for i in IDS]), frame


def outcome(name, folder):
    """ "read" if the first wave's network is the true one, "stopped" if it cannot be reported, and else "misread"."""
    write, silent = FORMS[name]
    nodes, edges = write()
    nodes.to_csv(folder / "nodes.csv", index=False)
    edges.to_csv(folder / "edges.csv", index=False)
    try:
        config = write_config(folder, folder / "nodes.csv", folder / "edges.csv").path
        is_panel = "  wave: " in config.read_text()
        run = netgame.estimate(
            config, overrides={"specifications": {"one": {}}, "model.terms": [], "estimate.networks": None}
        )
    except netgame.InputError as error:
        return "stopped", str(error)
    truth = ADVISERS if is_panel else FRIENDS
    true_links = {(i, j) for i in IDS if i not in silent for j in truth[i]}
    ids = list(run.tables["people"]["id"])
    known = {**{str(i): i for i in IDS}, **{text: i for i, text in NAMES.items()}}
    if "household" in nodes:
        known = {
            f"{household}-{member}": i
            for i, household, member in zip(IDS, nodes["household"], nodes["member"], strict=True)
        }
    numbers = np.array([known.get(each, 0) for each in ids])
    links = set(zip(numbers[run.tables["links"]["source"]], numbers[run.tables["links"]["target"]], strict=True))
    unasked = set(numbers[run.tables["nonrespondents"]["person"]]) if "nonrespondents" in run.tables else set()
    said = "; ".join(f"{notice.code}: {notice.message}" for notice in run.warnings if notice.kind.weight == 0)
    if links == true_links and unasked == set(silent):
        return "read", said
    return ("stopped" if said else "misread"), said


if __name__ == "__main__":
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    for name in FORMS:
        with tempfile.TemporaryDirectory() as folder:
            print(name, *outcome(name, Path(folder)))
