#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "sim/wire.h"

namespace nearfs::sim {

// Faults that the simulation must be able to catch. Each is planted in the messages, so that the
// engines behave as they would with that mistake in them.
enum class Fault { kNone, kGrantBeforeFlush, kSkipFence, kApplyTwice, kTrustExpiredLease };

// What a run has found, and how often each rare thing has happened.
struct Findings {
  std::vector<std::string> failures;
  std::map<std::string, uint64_t> seen;
};

// Watches the network: checks that no two sites hold one XLD, and counts what goes by.
class Monitor final : public Tap {
 public:
  Monitor(Findings& findings, Fault fault) : findings_(findings), fault_(fault) {}

  void FromCache(PeerId peer, wire::ToOrigin& message) override;
  void ToCache(PeerId peer, wire::ToCache& message, OriginConnection& to_origin) override;
  // The XLD of the file, or of any made below it, may be taken from a holder that does not know it.
  void AllowRevokes(FileId file) { revocable_.insert(file); }
  // Called as a site is told that its changes to a file cannot be resumed.
  void OnSalvage(std::function<void(PeerId)> hook) { on_salvage_ = std::move(hook); }

 private:
  void Inherit(const wire::Mutation& mutation);
  void Count(const wire::Answer& answer);
  void Plant(wire::ToCache& message, OriginConnection& to_origin);
  void RepeatShipments(wire::Batch& batch);

  Findings& findings_;
  const Fault fault_;
  std::function<void(PeerId)> on_salvage_ = [](PeerId) {};
  std::map<FileId, PeerId> holders_;
  std::set<FileId> revocable_;
  std::map<uint64_t, wire::Batch::Shipment> first_shipments_;  // By grant.
};

}  // namespace nearfs::sim
