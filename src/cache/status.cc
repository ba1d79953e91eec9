#include "cache/status.h"

#include <algorithm>

namespace nearfs::cache {
namespace {

constexpr int kMaxWaiters = 100;

const char* Describe(Lack lack) {
  switch (lack) {
    case Lack::kAttributes:
      return "attributes";
    case Lack::kDelegation:
      return "a delegation";
    case Lack::kXld:
      return "the XLD";
    case Lack::kNames:
      return "a listing";
    case Lack::kBytes:
      return "data";
    case Lack::kLock:
      return "a lock";
    case Lack::kRoom:
      return "room";
    case Lack::kLease:
      return "the lease";
    case Lack::kAnswer:
      return "the origin's answer";
    case Lack::kWriteBack:
      return "write-back";
    case Lack::kKernel:
      return "the kernel";
    case Lack::kDisk:
      return "the cache's disk";
  }
  return "";
}

uint64_t Milliseconds(Duration time) {
  return std::max(time, Duration()) / std::chrono::milliseconds(1);
}

void AddWaiters(Core& core, report::CacheStatus& status) {
  for (const auto& [call, wait] : core.waiting.Survey()) {
    status.set_waiting_calls(status.waiting_calls() + 1);
    if (status.waiters_size() >= kMaxWaiters) continue;
    report::CacheStatus::Waiter& waiter = *status.add_waiters();
    waiter.set_file(Raw(wait.file));
    waiter.set_path(core.nodes.PathOf(wait.file));
    waiter.set_waits_for(Describe(wait.lack));
    waiter.set_waited_ms(Milliseconds(core.clock.Now() - wait.since));
    waiter.set_pid(call->caller().pid);
    if (const wire::Waiting* delay = core.session.DelayOf(wait.file)) {
      waiter.set_holder(delay->holder());
      if (!delay->path().empty()) waiter.set_path(delay->path());
    }
  }
}

}  // namespace

report::CacheStatus Report(Core& core) {
  report::CacheStatus status;
  status.set_connected(core.session.attached());
  if (const auto& error = core.session.link_error(); error && !status.connected()) {
    status.set_link_error(error->Message());
  }
  status.set_lease_left_ms(Milliseconds(core.session.LeaseLeft()));
  status.set_write_around(core.mode == Mode::kWriteAround);
  status.set_space_grant_bytes(core.folder.space_bytes());
  status.set_salvaged_files(core.salvage.files());
  status.set_fetched_bytes(core.fetched_bytes);
  status.set_read_hits(core.read_hits);
  status.set_read_misses(core.read_misses);
  status.set_upload_limit_bytes_per_second(core.options.upload_limit_bytes_per_second);
  const wire::Restrictions restrictions = core.folder.limits().restrictions();
  status.set_read_only(restrictions.read_only());
  status.set_squash_root(restrictions.squash_root());

  const store::Usage usage = core.store.GetUsage();
  status.set_cache_used_bytes(usage.used_bytes);
  status.set_pinned_bytes(usage.pinned_bytes);
  status.set_cache_capacity_bytes(usage.capacity_bytes);
  if (usage.failure) status.add_problems()->set_cause(usage.failure->Message());
  core.write_back.Report(status);

  status.set_xlds(core.recalls.xlds());
  core.nodes.ForEach([&](const Node& node) {
    const Level level = node.delegation.level;
    if (level == Level::kNone || level == Level::kExclusive) return;
    status.set_data_delegations(status.data_delegations() + 1);
  });
  AddWaiters(core, status);
  return status;
}

}  // namespace nearfs::cache
