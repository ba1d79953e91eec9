#include "cache/scout.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "cache/authority.h"

namespace nearfs::cache {
namespace {

constexpr Duration kRunEndsAfter = std::chrono::seconds(3);
constexpr Duration kRevisitAfter = std::chrono::seconds(1);
constexpr int kMissesBeforeGuessing = 3;
// Each further miss shows that the guess was right but too small, and allows a larger one.
constexpr int64_t kFirstRequests = 1000;
constexpr int64_t kFirstBytes = 8 * kMiB;
constexpr size_t kMaxInFlight = 4096;
constexpr int kMaxClimb = 6;
constexpr int kMaxTries = 100;  // A large directory takes several rounds.
constexpr size_t kPagesAtOnce = 8;
constexpr size_t kSmallDirectory = 256;  // Entries.

}  // namespace

void Scout::NoteMiss(Need need, FileId directory, FileId victim) {
  if (directory == kNoFile || (need == Need::kXlds && context_.mode != Mode::kWriteBack)) return;
  context_.events.Post([=, this] { OnMiss(need, directory, victim); });
}

void Scout::OnMiss(Need need, FileId directory, FileId victim) {
  Run& run = runs_[Raw(need)];
  const Instant now = context_.clock.Now();
  if (now - run.last_miss > kRunEndsAfter) run = {};
  const bool worth_a_guess = Widen(run, directory, victim);
  run.last_miss = now;
  if (need == Need::kXlds) context_.last_guess = now;
  if (!worth_a_guess || ++run.misses < kMissesBeforeGuessing) return;

  const int growth = std::min(run.misses - kMissesBeforeGuessing, 8);
  run.requests_left =
      std::min(kFirstRequests << growth, static_cast<int64_t>(context_.options.max_nodes / 3) + 1);
  run.bytes_left = std::min(kFirstBytes << growth,
                            static_cast<int64_t>(context_.store.GetUsage().capacity_bytes / 8));
  // The program has moved on and missed again, though all was asked for: the XLDs have lapsed.
  const bool lapsed =
      need == Need::kXlds && run.queue.empty() && in_flight_ == 0 && run.revisited != directory;
  if (lapsed || run.seen.size() > context_.options.max_nodes) run.seen.clear();
  if (run.seen.insert(run.scope).second && run.scope != directory) {
    run.queue.push_back({.file = run.scope, .directory = true});
  }
  // Misses that no guess can prevent must not each cost a pass over the directory.
  if (run.revisited != directory || now - run.revisited_at >= kRevisitAfter) {
    run.revisited = directory;
    run.revisited_at = now;
    run.seen.insert(directory);
    run.queue.push_front({.file = directory, .directory = true, .missed = true, .urgent = true});
  }
  Pump();
}

// Makes the run's scope take in the directory. It grows only when the program has moved on, and
// then only to where both places meet, so it never reaches above the tree being walked.
bool Scout::Widen(Run& run, FileId directory, FileId victim) {
  if (victim != kNoFile && IsWithin(run.scope, victim)) {
    run.scope = victim;
    return false;
  }
  // A few misses here and there are no walk.
  const int most_levels = run.misses >= kMissesBeforeGuessing ? kMaxClimb : 1;
  for (int level = 0; level <= most_levels; ++level, run.scope = ParentOf(run.scope)) {
    if (IsWithin(directory, run.scope)) return true;
  }
  run = {.scope = directory};
  return true;
}

void Scout::Pump() {
  bool short_of_room = false;
  for (const Need need : {Need::kNames, Need::kContents, Need::kXlds}) {
    Run& run = runs_[Raw(need)];
    if (!context_.session.attached()) run.queue.clear();
    while (!run.queue.empty() && run.requests_left > 0 && in_flight_ < kMaxInFlight) {
      const Visit visit = run.queue.front();
      run.queue.pop_front();
      if (Explore(need, run, visit)) continue;
      run.queue.push_front(visit);
      short_of_room = true;
      break;
    }
  }
  if (!short_of_room || std::exchange(pump_posted_, true)) return;
  context_.events.PostAfter(std::chrono::milliseconds(5), [this] {
    pump_posted_ = false;
    Pump();
  });
}

bool Scout::Explore(Need need, Run& run, const Visit& visit) {
  const Nodes::Locked node = context_.nodes.Lock(visit.file);
  if (node->removed || node->delegation.surrender) return true;
  const bool directory = visit.directory;
  const Level level = need == Need::kXlds ? Level::kExclusive : Level::kData;
  const bool held = Holds(context_, *node, level) &&
                    (level != Level::kExclusive || !directory || node->delegation.whole);
  // A listing brings a directory's data delegation.
  if (!held && visit.tries == 0 && (!directory || level == Level::kExclusive)) {
    --run.requests_left;
    ++in_flight_;
    const bool then_more = need == Need::kContents;
    acquirer_.Guess(*node, level, Revisit(need, then_more ? visit : Visit{}));
    if (!directory) return true;
  }
  if (!directory) {
    const uint64_t size = node->attributes.size;
    if (need != Need::kContents || !held || !node->attributes.is_regular() ||
        size > kSmallFileBytes || run.bytes_left <= 0) {
      return true;
    }
    if (!fetcher_.HasRoom()) return false;
    if (fetcher_.Prefetch(*node)) {
      --run.requests_left;
      run.bytes_left -= static_cast<int64_t>(size);
    }
    return true;
  }
  if (AskForNames(need, run, *node, visit)) return true;
  std::vector<Visit> children;
  // What a miss came back for may have been refused or given up, or be far back in the queue.
  const bool repeat = visit.missed && (node->directory->size() <= kSmallDirectory ||
                                       (run.queue.empty() && in_flight_ == 0));
  node->directory->ForEach([&](const ListedEntry& entry) {
    const bool again = repeat && !S_ISDIR(entry.type);
    if (run.seen.insert(entry.file).second || again) {
      children.push_back(
          {.file = entry.file, .directory = S_ISDIR(entry.type), .urgent = visit.urgent});
    }
    return true;
  });
  run.queue.insert(visit.urgent ? run.queue.begin() : run.queue.end(), children.begin(),
                   children.end());
  return true;
}

// False if all names are known.
bool Scout::AskForNames(Need need, Run& run, Node& directory, const Visit& visit) {
  const bool held = Holds(context_, directory, Level::kData) && directory.directory;
  if (held && directory.directory->complete()) return false;
  if (visit.tries > (held ? kMaxTries : 0)) return true;
  const std::vector<uint64_t> positions =
      held ? directory.directory->NextPages(kPagesAtOnce) : std::vector{kAllPositions.begin};
  // The directory is visited again when the last of its pages has come.
  const auto left = std::make_shared<size_t>(positions.size());
  for (const uint64_t position : positions) {
    acquirer_.GuessNames(directory, position,
                         [this, need, left, again = Revisit(need, visit)](size_t entries) {
                           runs_[Raw(need)].requests_left -= static_cast<int64_t>(entries / 4);
                           if (--*left == 0) again();
                         });
  }
  --run.requests_left;
  ++in_flight_;
  return true;
}

// What ends a request that counts as in flight.
std::function<void()> Scout::Revisit(Need need, Visit visit) {
  ++visit.tries;
  return [this, need, visit] {
    --in_flight_;
    if (need == Need::kXlds) context_.last_guess = context_.clock.Now();
    if (visit.file != kNoFile) runs_[Raw(need)].queue.push_front(visit);
    if (std::exchange(pump_posted_, true)) return;
    context_.events.Post([this] {
      pump_posted_ = false;
      Pump();
    });
  };
}

FileId Scout::ParentOf(FileId file) {
  const Nodes::Locked node = context_.nodes.Find(file);
  return node && file != kRootId ? node->parent : kNoFile;
}

bool Scout::IsWithin(FileId file, FileId top) {
  constexpr int kMaxDepth = 64;  // Old names can form a loop.
  for (int depth = 0; depth < kMaxDepth && file != kNoFile; ++depth, file = ParentOf(file)) {
    if (file == top) return true;
  }
  return false;
}

}  // namespace nearfs::cache
