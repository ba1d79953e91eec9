#include "fuse/sub_leases.h"

#include <algorithm>

#include "nearfs/cache/kernel.h"

namespace nearfs::fuse {
namespace {

// The kernel counts from when it takes the answer, and in whole ticks.
constexpr Duration kSlack = std::chrono::milliseconds(50);

void Extend(Instant& until, Instant to) { until = std::max(until, to); }

}  // namespace

void SubLeases::Note(FileId file, std::string_view name, Duration ttl, uint32_t thread) {
  if (ttl <= Duration()) return;
  const Instant until = SystemClock().Now() + ttl + kSlack;
  {
    Shard& shard = ShardOf(file);
    const MutexLock lock(shard.mutex);
    Leases& leases = shard.files[file];
    Extend(leases.until, until);
    Extend(leases.threads[thread], until);
    if (!name.empty()) Extend(leases.names[std::string(name)], until);
  }
  SchedulePurge();
}

Duration SubLeases::Left(FileId directory, const std::string& name) {
  Shard& shard = ShardOf(directory);
  const MutexLock lock(shard.mutex);
  const auto leases = shard.files.find(directory);
  if (leases == shard.files.end()) return {};
  const auto until = leases->second.names.find(name);
  return until == leases->second.names.end() ? Duration() : until->second - SystemClock().Now();
}

SubLeases::Outstanding SubLeases::Of(FileId file) {
  Shard& shard = ShardOf(file);
  const MutexLock lock(shard.mutex);
  const auto found = shard.files.find(file);
  if (found == shard.files.end()) return {};
  const Instant now = SystemClock().Now();
  Outstanding outstanding{.until = found->second.until};
  for (const auto& [name, until] : found->second.names) {
    if (until > now) outstanding.names.push_back(name);
  }
  for (const auto& [thread, until] : found->second.threads) {
    if (until > now) outstanding.threads.push_back(thread);
  }
  return outstanding;
}

void SubLeases::SchedulePurge() {
  if (purge_scheduled_ || purge_scheduled_.exchange(true)) return;
  timers_.PostAfter(cache::kMaxSubLease, [this] { Purge(); });
}

void SubLeases::Purge() {
  purge_scheduled_ = false;
  const Instant now = SystemClock().Now();
  const auto over = [now](const auto& item) { return item.second <= now; };
  for (Shard& shard : shards_) {
    const MutexLock lock(shard.mutex);
    absl::erase_if(shard.files, [now](const auto& item) { return item.second.until <= now; });
    for (auto& [file, leases] : shard.files) {
      absl::erase_if(leases.names, over);
      absl::erase_if(leases.threads, over);
    }
    if (!shard.files.empty()) SchedulePurge();
  }
}

}  // namespace nearfs::fuse
