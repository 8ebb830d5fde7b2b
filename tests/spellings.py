"""Lists of some people, spelled and saved at random."""

import json

# Each as a trace has them, and as a list might.
PEOPLE = {
    "7700007": ["7700007", "7700007.0", "07700007", "'7700007", "x7700007", "７７００００７"],
    "Ann_Lee": ["ann_lee", "@ANN_LEE", "https://twitter.com/Ann_Lee", "\u200eann_lee", "'@Ann_Lee"],
    "did:plc:secret": ["DID:PLC:SECRET", "at://did:plc:secret", "bsky.app/profile/did:plc:secret"],
    "https://mastodon.example/@cyril": [
        "@Cyril@mastodon.example",
        "https://mastodon.example/users/cyril",
    ],
}


def respelled_list(rng, path):
    uids = rng.sample([rng.choice(own) for own in PEOPLE.values()], len(PEOPLE))
    uids.insert(rng.randint(1, len(uids)), rng.choice(["user", "id", "nobody"]))
    separator = rng.choice(",;\t|")
    layouts = [
        lambda: uids,
        lambda: [rng.choice(["uid", "User ID"]), *(f'"{uid}"' for uid in uids)],
        lambda: [f" {uid} {separator}" for uid in uids],
        lambda: [f"id{separator}username", *(f"{uid}{separator}someone" for uid in uids)],
        lambda: [f"asked{separator}user_id", *(f"2024-05-01{separator}{uid}" for uid in uids)],
        lambda: json.dumps(uids, indent=rng.choice([None, 2])).splitlines(),
        lambda: [json.dumps({"erase": uids})],
        lambda: [json.dumps({"id": uid, "reason": "asked"}) for uid in uids],
    ]
    text = rng.choice(["\n", "\r\n", "\n\n"]).join(rng.choice(layouts)()) + rng.choice(["", "\n"])
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path
