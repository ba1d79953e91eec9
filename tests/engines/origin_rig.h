#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "nearfs/origin/origin.h"
#include "sim/scheduler.h"

namespace nearfs::origin {

// A real origin on one thread, for callers that say what no cache would. `folder` holds
//
//   outside/canary
//   export/{file, dir/, escape -> ../outside, trap -> ../outside/canary}
class Rig {
 public:
  // The far end of one connection.
  class Caller final : public CacheConnection {
   public:
    Caller(Rig& rig, ConnectionId id) : rig_(rig), id_(id) {}

    ConnectionId id() const override { return id_; }
    void Send(Lane lane, wire::ToCache message) override;
    void Close() override { closed = true; }

    // Queues a message. It is handled when the rig next settles.
    void Say(wire::ToOrigin message) { rig_.engine().OnMessage(id_, std::move(message)); }

    std::vector<wire::ToCache> heard;
    bool closed = false;

   private:
    Rig& rig_;
    const ConnectionId id_;
  };

  explicit Rig(const Origin::PeerLimits& limits = {});
  ~Rig();

  // Connects as a new peer, and settles. `heard` starts with the answer to its Attach.
  Caller& Connect(const wire::Restrictions& restrictions, const wire::Dialect& dialect);
  void Settle() { scheduler.RunFor(std::chrono::milliseconds(1)); }
  Origin& engine() { return *engine_; }

  // Each name at or below `top`, with its owner, mode, size and first bytes.
  std::map<std::string, std::string> Snapshot(const std::string& top) const;

  sim::Scheduler scheduler{1};
  const std::filesystem::path folder;

 private:
  sim::Threads threads_{scheduler, Duration()};
  std::unique_ptr<Database> database_;
  std::unique_ptr<Origin> engine_;
  std::vector<std::shared_ptr<Caller>> callers_;
};

}  // namespace nearfs::origin
