#include "origin/housekeeper.h"

#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"

namespace nearfs::origin {
namespace {

constexpr Duration kInterval = std::chrono::milliseconds(250);
constexpr Duration kSilence = 2 * kRenewInterval;
constexpr size_t kScrubStep = 2000;

}  // namespace

void Housekeeper::Schedule() {
  core_.PostAfter(kInterval, [this] {
    CheckLeases();
    core_.watcher.Poll();
    ScrubIdleDelegations();
    core_.table.LimitXlds(core_.options.max_xlds);
    core_.space.Scrub();
    core_.delegations.contention().Forget(core_.clock.Now());
    core_.turns.ReviewDelays();
    core_.flushes.Review();
    Schedule();
  });
}

void Housekeeper::CheckLeases() {
  const Instant now = core_.clock.Now();
  // While slow storage holds us up, renewals wait unread. That is not the sites' fault.
  const Duration busy = now - std::exchange(checked_, now);
  for (const auto& [peer, session] : core_.sessions.all()) {
    if (!session->has_lease()) continue;
    if (busy > kRenewInterval) session->heard = std::min(session->heard + busy, now);
    core_.table.SetSilent(peer, !session->connection || now - session->heard > kSilence);
    if (now < session->lease_end()) continue;
    spdlog::warn("the lease of {} has run out; it keeps {} XLDs", Printable(session->record.name()),
                 core_.table.CountsOf(peer).xlds);
    core_.sessions.Disconnect(peer);
    core_.delegations.EndLease(*session);
  }
}

// Only the holder knows whether it uses a file, so it gets a suggestion and not a recall.
void Housekeeper::ScrubIdleDelegations() {
  const Instant now = core_.clock.Now();
  const Duration idle = core_.options.delegation_idle;
  const std::vector<FileId> files = core_.table.FilesAfter(scrubbed_to_, kScrubStep);
  scrubbed_to_ = files.size() < kScrubStep ? kNoFile : files.back();
  absl::btree_map<PeerId, wire::ToCache> messages;
  for (const FileId file : files) {
    for (const auto& holding : DelegationTable::Holdings(core_.table.HoldersOf(file))) {
      if (now - holding.used < idle) continue;
      core_.table.Touch(holding.peer, file, now);
      wire::Recall& recall = *messages[holding.peer].mutable_recalls()->add_recalls();
      recall.set_file(Raw(file));
      recall.set_number(Raw(holding.number));
      recall.set_if_idle_ms(std::chrono::ceil<std::chrono::milliseconds>(idle).count());
    }
  }
  for (auto& [peer, message] : messages) core_.sessions.Send(peer, std::move(message));
}

}  // namespace nearfs::origin
