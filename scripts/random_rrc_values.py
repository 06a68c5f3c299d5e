#!/usr/bin/env python3
"""Print random values of the TS 38.331 schema with pycrate's encoding of each.

The RRC crate's tests read these lines. The arguments are a seed and a count.
"""

import json
import random
import sys
from typing import Any

from generate_rrc_schema import CONTAINED, MESSAGES, definition

# A value in pycrate's form, and in ferrue's JSON form.
Pair = tuple[Any, Any]


class Generator:
    """Draws one value, leaving out more and more as it grows."""

    def __init__(self, chance: random.Random) -> None:
        self.chance = chance
        self.budget = chance.choice([30, 300, 3000])

    def size(self, asn: Any, most: int) -> int:
        """A length within the type's limits, and seldom far above the lower one."""
        if asn._const_sz is None:
            return self.chance.randint(0, most)
        low, high = asn._const_sz.lb, asn._const_sz.ub
        return self.chance.randint(low, min(high, low + most))

    def value(self, asn: Any) -> Pair:
        """A value of any type."""
        self.budget -= 1
        match asn.TYPE:
            case "NULL":
                return 0, None
            case "BOOLEAN":
                flag = self.chance.random() < 0.5
                return flag, flag
            case "INTEGER":
                number = self.chance.randint(asn._const_val.lb, asn._const_val.ub)
                return number, number
            case "ENUMERATED":
                name = self.chance.choice(list(asn._cont))
                return name, name
            case "BIT STRING":
                bits = "".join(self.chance.choices("01", k=self.size(asn, 40)))
                return (int("0" + bits, 2), len(bits)), bits
            case "OCTET STRING" if asn._const_cont is not None:
                theirs, ours = self.value(asn._const_cont)
                return asn._const_cont.to_uper(theirs), ours
            case "OCTET STRING":
                octets = self.chance.randbytes(self.size(asn, 150))
                return octets, octets.hex()
            case "SEQUENCE OF":
                items = [self.value(asn._cont) for _ in range(self.size(asn, 2))]
                return [item[0] for item in items], [item[1] for item in items]
            case "CHOICE":
                return self.choice(asn)
        return self.sequence(asn)

    def choice(self, asn: Any) -> Pair:
        """An alternative, preferring those that hold something."""
        names = list(asn._cont)
        weights = [20 if asn._cont[name]._cont else 1 for name in names]
        name = self.chance.choices(names, weights)[0]
        theirs, ours = self.value(asn._cont[name])
        return (name, theirs), {name: ours}

    def sequence(self, asn: Any) -> Pair:
        """The mandatory members, and some of the others."""
        groups = [asn._root]
        for addition in [] if asn._ext is None else asn._ext_nest:
            if self.budget > 0 and self.chance.random() < 0.5:
                groups.append(addition if isinstance(addition, list) else [addition])
        members = {}
        for name in (name for group in groups for name in group):
            member = asn._cont[name]
            wanted = self.budget > 0 and self.chance.random() < 0.6
            if wanted or not (member._opt or member._def is not None):
                pair = self.value(member)
                if member._def is None or pair[0] != member._def:
                    members[name] = pair
        theirs = {name: pair[0] for name, pair in members.items()}
        return theirs, {name: pair[1] for name, pair in members.items()}


def main() -> None:
    """Print one JSON object a line: `type`, `hex` and `value`."""
    chance = random.Random(int(sys.argv[1]))
    names = [*MESSAGES, *CONTAINED, "CellGroupConfig", "ServingCellConfig", "SIB1"]
    for index in range(int(sys.argv[2])):
        name = names[index % len(names)]
        theirs, ours = Generator(chance).value(definition(name))
        octets = definition(name).to_uper(theirs)
        print(json.dumps({"type": name, "hex": octets.hex(), "value": ours}))


if __name__ == "__main__":
    main()
