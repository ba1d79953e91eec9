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
constexpr size_t kSeenPerNode = 8;
constexpr uint64_t kBytesPerEntry = 20;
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
  const bool overgrown = run.seen.size() > kSeenPerNode * context_.options.max_nodes;
  if (overgrown || now - run.last_miss > kRunEndsAfter) run = {};
  const bool worth_a_guess = Widen(run, directory, victim);
  run.last_miss = now;
  if (need == Need::kXlds) context_.last_guess = now;
  if (!worth_a_guess || ++run.misses < kMissesBeforeGuessing) return;

  const int growth = std::min(run.misses - kMissesBeforeGuessing, 8);
  run.requests_left =
      std::min(kFirstRequests << growth, static_cast<int64_t>(context_.options.max_nodes / 3) + 1);
  Refill(run);
  run.bytes_left = std::min(kFirstBytes << growth,
                            static_cast<int64_t>(context_.store.GetUsage().capacity_bytes / 8));
  // The program has moved on and missed again, though all was asked for: that has lapsed, or has
  // been evicted.
  const bool perishes = need == Need::kXlds || run.seen.size() > context_.options.max_nodes / 2;
  if (perishes && IsIdle(run) && run.revisited != directory) run.seen.clear();
  if (run.seen.insert(run.scope).second && run.scope != directory) {
    run.deferred.push_back({.file = run.scope, .directory = true});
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

// What comes too early is evicted before the program gets there, so the lead on it is bounded.
void Scout::Refill(Run& run) {
  const auto lead = static_cast<int64_t>(context_.options.max_nodes / 4) + 1;
  const int64_t lookups = lookups_;
  const int64_t listed = listed_;
  const int64_t progress = std::max(lookups - std::exchange(run.lookups, lookups),
                                    listed - std::exchange(run.listed, listed));
  run.entries_left = run.misses == kMissesBeforeGuessing
                         ? lead
                         : std::clamp(run.entries_left + progress, -lead, lead);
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
    if (!context_.session.attached()) run.queue = run.deferred = {};
    while (run.requests_left > 0 && in_flight_ < kMaxInFlight) {
      std::deque<Visit>& from =
          run.queue.empty() && run.entries_left > 0 ? run.deferred : run.queue;
      if (from.empty()) break;
      const Visit visit = from.front();
      from.pop_front();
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
  const FileId reached = visit.directory ? StepToward(run.revisited, visit.file) : kNoFile;
  const Nodes::Locked node = context_.nodes.Lock(visit.file);
  const std::optional<Surrender>& surrender = node->delegation.surrender;
  if (surrender && surrender->evict && visit.directory) return false;
  if (node->removed || surrender) return true;
  const bool costs_entries = node->delegation.level == Level::kNone ||
                             (visit.directory && !(node->directory && node->directory->complete()));
  if (costs_entries && run.entries_left <= 0) {
    visit.directory ? run.deferred.push_front(visit) : run.deferred.push_back(visit);
    return true;
  }
  const bool directory = visit.directory;
  const Level level = need == Need::kXlds ? Level::kExclusive : Level::kData;
  const bool held = Holds(context_, *node, level) &&
                    (level != Level::kExclusive || !directory || node->delegation.whole);
  // A listing brings a directory's data delegation.
  if (!held && visit.tries == 0 && (!directory || level == Level::kExclusive)) {
    --run.requests_left;
    ++in_flight_;
    if (node->delegation.level == Level::kNone) --run.entries_left;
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
  run.typical_entries =
      (run.typical_entries + std::min<int64_t>(node->directory->size(), kPageEntries)) / 2;
  std::vector<Visit> children;
  std::vector<Visit> subdirectories;
  ptrdiff_t passed = 0;
  // What a miss came back for may have been refused or given up, or be far back in the queue.
  const bool repeat = visit.missed && (node->directory->size() <= kSmallDirectory || IsIdle(run));
  node->directory->ForEach([&](const ListedEntry& entry) {
    const bool again = repeat && !S_ISDIR(entry.type);
    if (run.seen.insert(entry.file).second || again) {
      const Visit child{
          .file = entry.file, .directory = S_ISDIR(entry.type), .urgent = visit.urgent};
      (child.directory ? subdirectories : children).push_back(child);
    }
    if (entry.file == reached) passed = std::ssize(subdirectories);
    return true;
  });
  run.queue.insert(visit.urgent ? run.queue.begin() : run.queue.end(), children.begin(),
                   children.end());
  // Most programs go in the order of the listing, and have left the earlier ones behind.
  std::ranges::rotate(subdirectories, subdirectories.begin() + passed);
  run.deferred.insert(visit.urgent ? run.deferred.begin() : run.deferred.end(),
                      subdirectories.begin(), subdirectories.end());
  return true;
}

// False if all names are known.
bool Scout::AskForNames(Need need, Run& run, Node& directory, const Visit& visit) {
  const bool held = Holds(context_, directory, Level::kData) && directory.directory;
  if (held && directory.directory->complete()) return false;
  if (visit.tries > (held ? kMaxTries : 0)) return true;
  const std::vector<uint64_t> positions =
      held ? directory.directory->NextPages(kPagesAtOnce) : std::vector{kAllPositions.begin};
  // Most file systems give a large directory a size that tells so.
  const uint64_t size = directory.attributes.size;
  const auto by_size = std::min<int64_t>(
      size > kBlockBytes ? static_cast<int64_t>(size / kBytesPerEntry) : 0, kPageEntries);
  const int64_t expected = std::max(run.typical_entries, by_size);
  // The directory is visited again when the last of its pages has come.
  const auto left = std::make_shared<size_t>(positions.size());
  for (const uint64_t position : positions) {
    run.entries_left -= expected;
    acquirer_.GuessNames(
        directory, position,
        [this, need, left, again = Revisit(need, visit), expected](size_t entries) {
          runs_[Raw(need)].entries_left += expected - static_cast<int64_t>(entries);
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

bool Scout::IsIdle(const Run& run) const {
  return run.queue.empty() && run.deferred.empty() && in_flight_ == 0;
}

FileId Scout::ParentOf(FileId file) {
  const Nodes::Locked node = context_.nodes.Find(file);
  return node && file != kRootId ? node->parent : kNoFile;
}

// The child of `top` that is `file` or leads to it, or else kNoFile.
FileId Scout::StepToward(FileId file, FileId top) {
  constexpr int kMaxDepth = 64;  // Old names can form a loop.
  for (int depth = 0; depth < kMaxDepth && file != kNoFile; ++depth) {
    const FileId child = std::exchange(file, ParentOf(file));
    if (file == top && top != kNoFile) return child;
  }
  return kNoFile;
}

bool Scout::IsWithin(FileId file, FileId top) {
  return file != kNoFile && (file == top || StepToward(file, top) != kNoFile);
}

}  // namespace nearfs::cache
