"""omshm-admin list. It attaches to every segment, which other tests would see, so CTest runs this file alone."""

import json

from support import ProgramTest, object_path


class Listing(ProgramTest):
    def test_list_shows_sound_and_damaged_segments(self):
        sound, damaged = self.create("--capacity", 50), self.fresh_name()
        object_path(damaged).write_text("junk")
        listed = {entry["name"]: entry for entry in json.loads(self.admin("list", "--json"))}
        self.assertEqual(listed[sound]["capacity"], 50)
        self.assertEqual(listed[damaged]["error"], "damaged or foreign data")
        self.assertRegex(self.admin("list"), rf"(?m)^{sound} +0 +50 ")

    def test_list_names_features_and_shapes(self):
        records, tree = self.create("--records"), self.create("--tree", "hybrid:1k:3")
        listing = self.admin("list")
        self.assertRegex(listing, rf"(?m)^{records} .* records$")
        self.assertRegex(listing, rf"(?m)^{tree} .* hybrid$")
