#include <map>
#include <random>

#include <gtest/gtest.h>

#include "cache/cancel.h"
#include "cache/directory.h"
#include "cache/stretch.h"

namespace nearfs::cache {
namespace {

using LogEntry = wire::Names::Entry;

wire::Entry Named(const std::string& name, uint64_t file) {
  wire::Entry entry;
  entry.set_name(name);
  entry.set_file(file);
  return entry;
}

wire::Answer::Page PageOf(Range positions, std::initializer_list<wire::Entry> entries) {
  wire::Answer::Page page;
  page.set_begin(positions.begin);
  page.set_end(positions.end);
  for (const wire::Entry& entry : entries) *page.add_entries() = entry;
  return page;
}

TEST(Directory, KnowsANameIsMissingOnlyWhereItHasAPage) {
  Directory directory;
  directory.AddPage(PageOf(Range::At(PositionOf("absent"), 1), {}));
  EXPECT_EQ(directory.Find("absent"), kNoFile);
  EXPECT_EQ(directory.Find("other"), std::nullopt);
  EXPECT_FALSE(directory.complete());
}

TEST(Directory, AnUnsettledEditOutlastsPagesAndForgetting) {
  Directory directory;
  directory.EditAhead(Named("gone", 0), 1);
  directory.EditAhead(Named("new", 8), 2);
  directory.AddPage(PageOf(kAllPositions, {Named("gone", 5), Named("old", 6)}));
  EXPECT_EQ(directory.Find("gone"), kNoFile);
  directory.Settle("gone", 1);
  directory.Settle("new", 1);
  directory.Forget();
  EXPECT_EQ(directory.Find("new"), FileId{8});
  EXPECT_EQ(directory.Find("gone"), std::nullopt);
  EXPECT_EQ(directory.Find("old"), std::nullopt);
}

// A tree that applies a name log plainly, and refuses what does not fit it.
struct Tree {
  using Name = std::pair<uint64_t, std::string>;

  bool Apply(const LogEntry& entry) {
    const wire::Mutation& mutation = entry.mutation();
    const int64_t time = mutation.time().seconds();
    if (mutation.has_set_attributes()) {
      if (!Exists(entry.subject())) return false;
      mtimes[entry.subject()] = time;
      return true;
    }
    const wire::Name* set = NameSet(mutation);
    const wire::Name* removed = NameRemoved(mutation);
    if (removed != nullptr && At(*removed) != (set != nullptr ? entry.subject() : entry.victim())) {
      return false;
    }
    if (set != nullptr && (At(*set) != entry.victim() || !Exists(set->directory()))) return false;
    if (set != nullptr && mutation.has_create() == Exists(entry.subject())) return false;
    if (!Empty(entry.victim())) return false;
    if (removed != nullptr) names.erase({removed->directory(), removed->name()});
    if (set != nullptr) names[{set->directory(), set->name()}] = entry.subject();
    for (const wire::Name* name : {set, removed}) {
      if (name != nullptr) mtimes[name->directory()] = time;
    }
    std::erase_if(mtimes, [&](const auto& timed) { return !Exists(timed.first); });
    return true;
  }

  uint64_t At(const wire::Name& name) const {
    const auto found = names.find({name.directory(), name.name()});
    return found == names.end() ? 0 : found->second;
  }
  size_t Links(uint64_t file) const {
    return std::ranges::count(names, file, [](const auto& named) { return named.second; });
  }
  bool Exists(uint64_t file) const { return file == 1 || Links(file) > 0; }
  bool Empty(uint64_t file) const {
    return std::ranges::none_of(names,
                                [&](const auto& named) { return named.first.first == file; });
  }

  friend bool operator==(const Tree&, const Tree&) = default;

  std::map<Name, uint64_t> names;
  std::map<uint64_t, int64_t> mtimes;
};

// Odd ids are directories.
LogEntry RandomEntry(std::mt19937_64& random, const Tree& tree, uint64_t number) {
  std::vector<uint64_t> directories = {1};
  for (const auto& [name, file] : tree.names) {
    if (file % 2 == 1) directories.push_back(file);
  }
  wire::Name here;
  wire::Name there;
  for (wire::Name* name : {&here, &there}) {
    name->set_directory(directories[random() % directories.size()]);
    name->set_name(std::string(1, "abc"[random() % 3]));
  }
  const uint64_t file = tree.At(here);
  const uint64_t other = tree.At(there);
  LogEntry entry;
  entry.set_number(number);
  wire::Mutation& mutation = *entry.mutable_mutation();
  mutation.mutable_time()->set_seconds(static_cast<int64_t>(number));
  const bool movable =
      file % 2 == 0 ? other % 2 == 0 : other == 0 && here.directory() == there.directory();
  if (file == 0 && other != 0 && other % 2 == 0 && random() % 3 == 0) {
    *mutation.mutable_link()->mutable_name() = here;
    entry.set_subject(other);
  } else if (file == 0) {
    *mutation.mutable_create()->mutable_name() = here;
    entry.set_subject((2 * number) + (random() % 3 == 0 ? 1 : 0));
  } else if (movable && file != other && random() % 2 == 0) {
    *mutation.mutable_rename()->mutable_from() = here;
    *mutation.mutable_rename()->mutable_to() = there;
    entry.set_subject(file);
    entry.set_victim(other);
  } else {
    *mutation.mutable_remove()->mutable_name() = here;
    entry.set_victim(file);
  }
  entry.set_victim_closed(tree.Links(entry.victim()) == 1 && random() % 8 != 0);
  return entry;
}

TEST(Cancel, LeavesTheSameTreeAsPlainReplay) {
  size_t logged = 0;
  size_t shipped = 0;
  for (uint64_t seed = 1; seed <= 2000; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    std::mt19937_64 random(seed);
    Tree plain;
    Tree shortened;
    for (uint64_t number = 1; number < 60;) {
      std::vector<LogEntry> stretch;
      for (const uint64_t end = number + 1 + (random() % 30); number < end; ++number) {
        const LogEntry entry = RandomEntry(random, plain, number);
        if (plain.Apply(entry)) stretch.push_back(entry);
      }
      logged += stretch.size();
      for (const LogEntry& entry : Cancel(stretch)) {
        ++shipped;
        ASSERT_TRUE(shortened.Apply(entry)) << entry.ShortDebugString();
      }
      ASSERT_TRUE(shortened == plain);
    }
  }
  EXPECT_LT(shipped, logged * 9 / 10);
}

// 51 files, each made under one name and renamed over the last.
std::vector<LogEntry> Saves(bool victims_closed) {
  std::vector<LogEntry> stretch;
  for (uint64_t file = 100; file <= 200; file += 2) {
    LogEntry& make = stretch.emplace_back();
    make.set_subject(file);
    wire::Name& temporary = *make.mutable_mutation()->mutable_create()->mutable_name();
    temporary.set_directory(1);
    temporary.set_name("new");

    LogEntry replace;
    replace.set_subject(file);
    replace.set_victim(file - 2);
    replace.set_victim_closed(victims_closed);
    wire::Mutation::Rename& rename = *replace.mutable_mutation()->mutable_rename();
    *rename.mutable_from() = *rename.mutable_to() = temporary;
    rename.mutable_to()->set_name("f");
    stretch.push_back(replace);
  }
  return stretch;
}

TEST(Cancel, LeavesOnlyTheLastOfManyFilesThatReplaceEachOther) {
  const std::vector<LogEntry> kept = Cancel(Saves(/*victims_closed=*/true));
  ASSERT_EQ(kept.size(), 2);
  EXPECT_EQ(kept[1].subject(), 200);
  EXPECT_EQ(kept[1].victim(), 98);
}

TEST(Stretch, IsCutByTheFlushesThatItNeeds) {
  EXPECT_EQ(CutStretch(Saves(/*victims_closed=*/true), 128).length, 102);
  const Stretch costly = CutStretch(Saves(/*victims_closed=*/false), 128);
  EXPECT_EQ(costly.length, 7);
  EXPECT_EQ(costly.names.entries_size(), 7);
  EXPECT_EQ(costly.cost, 7 + (6 * 16));
  EXPECT_EQ(CutStretch(Saves(/*victims_closed=*/false), 0).length, 1);
}

}  // namespace
}  // namespace nearfs::cache
