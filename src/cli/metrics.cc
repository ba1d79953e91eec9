#include "cli/metrics.h"

#include <algorithm>
#include <string>
#include <utility>

#include "cli/mode.h"
#include "nearfs/base/text.h"
#include "nearfs/model/dialect.h"

namespace nearfs::cli {
namespace {

using MetricLabels = std::vector<prometheus::ClientMetric::Label>;

class MetricList {
 public:
  // Sets what the next samples start their names with, and their labels.
  void About(std::string prefix, MetricLabels labels = {}) {
    prefix_ = std::move(prefix);
    labels_ = std::move(labels);
  }

  // A name that ends in _total is that of a counter.
  void Add(const std::string& name, auto value, const char* help) {
    const std::string whole = prefix_ + name;
    auto family = std::ranges::find(families_, whole, &prometheus::MetricFamily::name);
    if (family == families_.end()) {
      using prometheus::MetricType;
      const MetricType type = name.ends_with("_total") ? MetricType::Counter : MetricType::Gauge;
      family = families_.insert(family, {.name = whole, .help = help, .type = type});
    }
    prometheus::ClientMetric& sample = family->metric.emplace_back();
    sample.label = labels_;
    sample.counter.value = sample.gauge.value = static_cast<double>(value);
  }

  std::vector<prometheus::MetricFamily> Take() { return std::move(families_); }

 private:
  std::string prefix_;
  MetricLabels labels_;
  std::vector<prometheus::MetricFamily> families_;
};

double InSeconds(uint64_t milliseconds) { return static_cast<double>(milliseconds) / 1000; }

void AddMountMetrics(const admin::MountDaemon& daemon, const report::CacheStatus& status,
                     MetricList& list) {
  list.About("nearfs_mount_", {{"mountpoint", Printable(daemon.mountpoint())},
                               {"origin", Printable(daemon.origin())},
                               {"mode", ModeOf(status)}});
  list.Add("info", 1, "Which mount this is.");
  list.About("nearfs_mount_");
  list.Add("all_at_origin", daemon.all_at_origin(), "Whether nothing is pending or in salvage.");
  list.Add("connected", status.connected(), "Whether the link to the origin is up.");
  list.Add("lease_left_seconds", InSeconds(status.lease_left_ms()),
           "How long cached data can be served without the origin.");
  list.Add("dirty_bytes", status.dirty_bytes(), "Data that the origin lacks.");
  list.Add("dirty_files", status.dirty_files(), "Files with changes that the origin lacks.");
  list.Add("pending_names", status.pending_names(), "Changes to names that the origin lacks.");
  list.Add("backlog_age_seconds", InSeconds(status.backlog_age_ms()),
           "The age of the oldest change that the origin lacks.");
  list.Add("salvaged_files", status.salvaged_files(), "Files in salvage.");
  list.Add("problems", status.problems_size(), "Problems that status shows.");
  list.Add("waiting_calls", status.waiting_calls(), "System calls that are waiting.");
  list.Add("cache_used_bytes", status.cache_used_bytes(), "Room in use in the cache.");
  list.Add("cache_capacity_bytes", status.cache_capacity_bytes(), "Room for data in the cache.");
  list.Add("cache_pinned_bytes", status.pinned_bytes(), "Data that is pinned in the cache.");
  list.Add("space_grant_bytes", status.space_grant_bytes(),
           "Room on the origin's disk that is set aside for this site.");
  list.Add("xlds", status.xlds(), "Files and directories that this site holds exclusively.");
  list.Add("data_delegations", status.data_delegations(), "Other delegations that it holds.");
  list.Add("read_hits_total", status.read_hits(), "Reads that the daemon served at once.");
  list.Add("read_misses_total", status.read_misses(), "Reads that had to wait.");
  list.Add("fetched_bytes_total", status.fetched_bytes(), "Data fetched from the origin.");
  list.Add("written_back_bytes_total", status.written_back_bytes(), "Data written back.");
}

void AddPeerMetrics(const report::OriginStatus::Peer& peer, MetricList& list) {
  list.About("nearfs_peer_", {{"peer", peer.name()}, {"id", std::to_string(peer.id())}});
  list.Add("connected", peer.connected(), "Whether the peer's link is up.");
  list.Add("xlds", peer.xlds(), "Files and directories that it holds exclusively.");
  list.Add("data_delegations", peer.data_delegations(), "Other delegations that it holds.");
  list.Add("dirty_bytes", peer.dirty_bytes(), "Data that only it has, as it last said.");
  list.Add("dirty_files", peer.dirty_files(), "Files that it has changed, as it last said.");
  list.Add("pending_names", peer.pending_names(), "Its changes to names, as it last said.");
  list.Add("salvaged_files", peer.salvaged_files(), "Files in its salvage, as it last said.");
  list.Add("report_timestamp_seconds", peer.backlog_unix_seconds(), "When it said so.");
  list.Add("space_grant_bytes", peer.space_grant_bytes(), "Room that is set aside for it.");
  list.Add("received_bytes_total", peer.received_bytes(), "Messages received from it.");
  list.Add("refused_requests_total", peer.refused_requests(),
           "Its requests that a restriction or a limit has ruled out.");
}

void AddOriginMetrics(const report::OriginStatus& status, MetricList& list) {
  list.About("nearfs_origin_", {{"export", Printable(status.export_path())}});
  list.Add("info", 1, "Which origin this is.");
  list.About("nearfs_origin_");
  list.Add("in_grace", status.in_grace(), "Whether changes wait for sites after a restart.");
  list.Add("waiting_requests", status.waiting_requests(), "Requests that wait for another site.");
  uint64_t longest_ms = 0;
  for (const auto& waiter : status.waiters()) longest_ms = std::max(longest_ms, waiter.waited_ms());
  list.Add("longest_wait_seconds", InSeconds(longest_ms), "How long the oldest has waited.");
  list.Add("export_size_bytes", status.export_bytes(), "The size of the export's disk.");
  list.Add("export_available_bytes", status.export_available_bytes(), "The room left on it.");
  for (const auto& peer : status.peers()) AddPeerMetrics(peer, list);
}

}  // namespace

std::vector<prometheus::MetricFamily> MetricsOf(const admin::Response* status) {
  MetricList list;
  list.About("nearfs_", {{"version", std::string(Release())}});
  list.Add("build_info", 1, "Which release this is.");
  list.About("nearfs_");
  list.Add("responsive", status != nullptr, "Whether the daemon gave its status in time.");
  if (status == nullptr) return list.Take();
  status->has_origin_status()
      ? AddOriginMetrics(status->origin_status(), list)
      : AddMountMetrics(status->mount_daemon(), status->cache_status(), list);
  return list.Take();
}

}  // namespace nearfs::cli
