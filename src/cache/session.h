#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <absl/container/btree_map.h>

#include "nearfs/base/executor.h"
#include "nearfs/cache/call.h"
#include "nearfs/model/bundler.h"
#include "nearfs/model/link.h"
#include "nearfs/model/protocol.h"

namespace nearfs::cache {

struct Request {
  wire::Request message;
  FileId file{};  // What it is about, for reports.
  // Failures of the session itself come as an Answer too.
  std::move_only_function<void(wire::Answer&)> handler;
  const Call* call = nullptr;  // For Abandon.
  bool transient = false;      // Fails with ENOTCONN rather than being sent again.
  bool under_locks = false;    // Fails with EIO rather than being sent once the lease is lost.
};

// The cache's end of the conversation: attaches, renews the lease, and sees each request through
// to its answer however often the connection breaks. Used only from the event executor, but for
// the methods that say otherwise.
class Session {
 public:
  // The rest of the engine.
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void AddClaims(wire::Attach& attach) = 0;
    virtual wire::Backlog GetBacklog() = 0;
    // Runs before the rest of its message is looked at.
    virtual void OnMark(const wire::Mark& mark) = 0;
    // Runs before the lease is trusted again.
    virtual void OnAttached(const wire::Attached& attached) = 0;
    // Runs before the request's own handler.
    virtual void OnAnswer(const wire::Request& request, const wire::Answer& answer) = 0;
    virtual void OnMessage(const wire::ToCache& message) = 0;
    virtual void OnDisconnected() = 0;
    virtual void OnLeaseValid() = 0;
    // The lease can no longer be trusted. The origin may still honour it.
    virtual void OnLeaseLapsed() = 0;
    // The origin no longer honours it, or may have given its locks to others by now.
    virtual void OnLeaseLost() = 0;
    // The origin will not have this mount, ever.
    virtual void OnRefused() = 0;
  };

  Session(Listener& listener, Clock& clock, Executor& events)
      : listener_(listener), clock_(clock), events_(events) {}

  void Start(Incarnation incarnation, std::vector<Incarnation> ancestors);

  // ---- From the link ----

  void OnOpen(std::shared_ptr<OriginConnection> connection);
  void OnMessage(ConnectionId connection, wire::ToCache& message);
  void OnClose(ConnectionId connection, Error why);
  void OnUnreachable(Error why) { link_error_ = std::move(why); }
  // The origin will not have this mount. All that needs it fails from now on.
  void OnRefused(const Error& why);

  // ---- To the origin ----

  // From any thread. One thread's requests go out in order.
  void Ask(Request request);
  // From any thread: the call's request need not be served, and will not be sent again.
  void Abandon(const Call::Ptr& call);
  // What is put here goes out with this event's other returns, before any later request. It is lost
  // if the connection breaks, which the next Attach makes good.
  wire::Returns& Returns();
  void SendBatch(wire::Batch batch);
  // Tells the origin that the lease is not needed any more.
  void Detach(std::function<void(Status)> done);

  // ---- State. From any thread, down to `refused`. ----

  Duration LeaseLeft() const { return trusted_until_.load() - clock_.Now(); }
  bool attached() const { return attached_; }
  bool refused() const { return refused_; }
  const std::optional<Error>& link_error() const { return link_error_; }
  // What the origin has said about why a request on this file waits.
  const wire::Waiting* DelayOf(FileId file) const;

 private:
  struct Pending : Request {
    std::optional<wire::Waiting> delay;
  };

  void Submit(Request request);
  void Transmit(RequestId id, Pending& pending);
  void SendControl(wire::ToOrigin message);
  void SendReturns();
  void OnAttached(const wire::Attached& attached);
  void SendRenewal(Instant now);
  void OnAnswer(wire::Answer& answer);
  void Extend(Instant sent);
  void LoseLease();
  void FailIf(const std::function<bool(const Pending&)>& chosen, const Error& error);
  void Tick();

  Listener& listener_;
  Clock& clock_;
  Executor& events_;

  wire::Attach attach_;  // All but the claims.
  std::shared_ptr<OriginConnection> connection_;
  std::vector<wire::ToOrigin> held_back_;          // Sent between Attach and Attached.
  std::optional<Bundler<wire::ToOrigin>> bundle_;  // While attached.
  std::optional<wire::Returns> returns_;
  absl::btree_map<RequestId, Pending> pending_;
  RequestId last_request_{};
  std::optional<Error> link_error_;

  Duration lease_{};
  Instant attach_sent_;
  Instant renewed_;  // When the last renewal that was answered was sent.
  Instant next_renew_;
  bool tells_backlog_ = false;
  bool lapsed_ = true;
  bool lost_ = true;
  bool detaching_ = false;
  bool detached_ = false;
  std::atomic<Instant> trusted_until_;
  std::atomic<bool> attached_ = false;
  std::atomic<bool> refused_ = false;
};

// The failure in an answer, if there is one.
Status StatusOf(const wire::Answer& answer);

}  // namespace nearfs::cache
