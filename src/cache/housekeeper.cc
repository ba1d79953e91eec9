#include "cache/housekeeper.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace nearfs::cache {
namespace {

constexpr Duration kTick = std::chrono::milliseconds(250);
constexpr Duration kSaveListingsAfter = std::chrono::seconds(1);
// A node takes about as much memory as this many names.
constexpr size_t kNamesPerNode = 6;

size_t WeightOf(const Node& node) {
  return 1 + (node.directory ? node.directory->size() / kNamesPerNode : 0);
}

}  // namespace

void Housekeeper::Start() {
  core_.events.Post([this] {
    Commit();
    Tick();
  });
}

// Twice an interval, so that a change is durable within one although the commit takes time.
void Housekeeper::Commit() {
  core_.committer.Commit([this, settled = core_.log.settled()](const Status& committed) {
    if (committed) core_.log.Trim(settled);
  });
  core_.events.PostAfter(core_.options.commit_interval / 2, [this] { Commit(); });
}

void Housekeeper::Tick() {
  core_.write_back.Scrub();
  core_.recalls.Scrub();
  core_.listings.Save(kSaveListingsAfter);
  core_.folder.Save();
  Trim();
  // A call that parks just as room or the lease arrives would miss it.
  core_.waiting.Wake(Lack::kRoom);
  if (core_.session.LeaseLeft() > Duration()) core_.waiting.Wake(Lack::kLease);
  core_.waiting.Survey();
  core_.events.PostAfter(kTick, [this] { Tick(); });
}

// Evicts the least recently used nodes, down to nine tenths of the limit.
void Housekeeper::Trim() {
  names_ += core_.grants.TakeNamesAdded();
  const size_t limit = core_.options.max_nodes;
  const size_t weight = core_.nodes.size() + (names_ / kNamesPerNode);
  if (weight <= limit + core_.recalls.xlds() || core_.clock.Now() < next_trim_) return;
  next_trim_ = core_.clock.Now() + (2 * kTick);

  struct Candidate {
    Instant used;
    FileId id;
    size_t weight;
  };
  std::vector<Candidate> candidates;
  size_t total = 0;
  size_t most_names = 0;
  names_ = 0;
  core_.nodes.ForEach([&](const Node& node) {
    const size_t names = node.directory ? node.directory->size() : 0;
    names_ += names;
    most_names = std::max(most_names, names);
    if (node.delegation.level == Level::kExclusive || node.opens.all > 0) return;
    candidates.push_back({.used = node.used, .id = node.id, .weight = WeightOf(node)});
    total += WeightOf(node);
  });
  // The largest directory is free, or a huge one would leave no room for its own files.
  names_ -= most_names;
  const size_t goal = (limit / 10 * 9) + (most_names / kNamesPerNode);
  std::ranges::sort(candidates, {}, [](const Candidate& c) { return std::pair(c.used, c.id); });
  for (const Candidate& candidate : candidates) {
    if (total <= goal) break;
    total -= candidate.weight;
    const Nodes::Locked node = core_.nodes.Find(candidate.id);
    if (!node || node->used != candidate.used) continue;
    core_.recalls.Evict(*node);
    core_.nodes.EraseIfIdle(node);
  }
}

}  // namespace nearfs::cache
