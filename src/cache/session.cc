#include "cache/session.h"

#include <algorithm>
#include <utility>

#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"
#include "nearfs/model/attributes.h"
#include "nearfs/model/dialect.h"

namespace nearfs::cache {
namespace {

constexpr Duration kLongestTick = std::chrono::milliseconds(250);

// The rest of the lease allows for drift between the clocks, and for emptying the kernel's caches.
Duration TrustedPart(Duration lease) { return lease * 4 / 5; }

Duration RenewInterval(Duration lease) { return std::min<Duration>(lease / 8, kRenewInterval); }

}  // namespace

Status StatusOf(const wire::Answer& answer) {
  if (answer.has_failure()) return Fail(FromWire(answer.failure()));
  return {};
}

void Session::Start(Incarnation incarnation, std::vector<Incarnation> ancestors) {
  *attach_.mutable_dialect() = OwnDialect();
  attach_.set_incarnation(Raw(incarnation));
  for (const Incarnation ancestor : ancestors) attach_.add_ancestors(Raw(ancestor));
  events_.Post([this] { Tick(); });
}

void Session::OnOpen(std::shared_ptr<OriginConnection> connection) {
  if (refused_ || detached_) return;
  returns_.reset();
  connection_ = std::move(connection);
  attach_.set_attempt(attach_.attempt() + 1);
  attach_sent_ = clock_.Now();
  wire::ToOrigin message;
  *message.mutable_attach() = attach_;
  listener_.AddClaims(*message.mutable_attach());
  connection_->Send(Lane::kControl, std::move(message));
}

void Session::OnMessage(ConnectionId connection, wire::ToCache& message) {
  if (!connection_ || connection_->id() != connection) return;
  if (message.has_mark()) listener_.OnMark(message.mark());
  if (!attached_) {
    if (message.has_attached()) OnAttached(message.attached());
  } else if (message.has_renewed()) {
    Extend(Instant(Duration(message.renewed().sent_ns())));
  } else if (message.has_answer()) {
    OnAnswer(*message.mutable_answer());
  } else if (message.has_waiting()) {
    const auto found = pending_.find(RequestId{message.waiting().request()});
    if (found != pending_.end()) found->second.delay = message.waiting();
  } else {
    listener_.OnMessage(message);
  }
}

void Session::OnClose(ConnectionId connection, Error why) {
  if (!connection_ || connection_->id() != connection) return;
  connection_ = nullptr;
  held_back_.clear();
  bundle_.reset();
  if (refused_ || detached_) return;
  if (attached_.exchange(false)) spdlog::warn("lost the origin: {}", why.Message());
  link_error_ = std::move(why);
  FailIf([](const Pending& pending) { return pending.transient; }, {.code = ENOTCONN});
  listener_.OnDisconnected();
}

void Session::Ask(Request request) {
  events_.Post([this, request = std::move(request)]() mutable { Submit(std::move(request)); });
}

void Session::Abandon(const Call::Ptr& call) {
  events_.Post([this, call] {
    for (auto& [id, pending] : pending_) {
      if (pending.call != call.get()) continue;
      pending.transient = true;
      if (attached_) Returns().add_abandoned(Raw(id));
    }
    if (attached_) return;
    FailIf([&](const Pending& pending) { return pending.call == call.get(); }, {.code = EINTR});
  });
}

wire::Returns& Session::Returns() {
  if (!returns_) {
    events_.Post([this] { SendReturns(); });
    return returns_.emplace();
  }
  return *returns_;
}

void Session::SendBatch(wire::Batch batch) {
  wire::ToOrigin message;
  *message.mutable_batch() = std::move(batch);
  if (attached_) connection_->Send(Lane::kData, std::move(message));
}

void Session::Detach(std::function<void(Status)> done) {
  detaching_ = true;
  trusted_until_ = Instant();
  Request request{.handler = [this, done = std::move(done)](const wire::Answer& answer) {
    detached_ = true;
    done(StatusOf(answer));
  }};
  request.message.mutable_detach();
  Submit(std::move(request));
}

const wire::Waiting* Session::DelayOf(FileId file) const {
  for (const auto& [id, pending] : pending_) {
    if (pending.file == file && pending.delay) return &*pending.delay;
  }
  return nullptr;
}

void Session::Submit(Request request) {
  const RequestId id = last_request_ = Next(last_request_);
  request.message.set_id(Raw(id));
  Pending& pending = pending_[id] = {std::move(request)};
  const auto only_this = [&pending](const Pending& other) { return &other == &pending; };
  if (refused_) {
    FailIf(only_this, {.code = EIO, .cause = link_error_.value_or(Error{}).cause});
  } else if (pending.transient && !connection_) {
    FailIf(only_this, {.code = ENOTCONN});
  } else if (attached_ || pending.transient) {
    Transmit(id, pending);
  }
}

void Session::Transmit(RequestId id, Pending& pending) {
  wire::ToOrigin message;
  *message.mutable_request() = pending.message;
  if (pending.message.has_fetch()) {
    connection_->Send(Lane::kData, std::move(message));
    return;
  }
  if (pending.message.has_change()) {
    const auto oldest = std::find_if(pending_.begin(), pending_.end(), [](const auto& item) {
      return item.second.message.has_change();
    });
    message.mutable_request()->mutable_change()->set_answered_below(
        Raw(std::min(id, oldest->first)));
  }
  SendReturns();
  SendControl(std::move(message));
}

void Session::SendControl(wire::ToOrigin message) {
  if (bundle_) {
    if (bundle_->empty()) {
      events_.Post([this] {
        if (bundle_) bundle_->Send();
      });
    }
    bundle_->Add(std::move(message));
  } else if (connection_) {
    held_back_.push_back(std::move(message));
  }
}

void Session::SendReturns() {
  if (!returns_) return;
  wire::ToOrigin message;
  *message.mutable_returns() = *std::exchange(returns_, std::nullopt);
  SendControl(std::move(message));
}

void Session::OnRefused(const Error& why) {
  if (refused_) return;
  spdlog::error("the origin refuses this mount: {}", Printable(why.Message()));
  link_error_ = why;
  trusted_until_ = Instant();
  refused_ = true;
  FailIf([](const Pending&) { return true; }, {.code = EIO, .cause = why.cause});
  listener_.OnRefused();
}

void Session::OnAttached(const wire::Attached& attached) {
  if (attached.has_refusal()) return OnRefused(FromWire(attached.refusal()));
  if (const Status shared = CheckCompatible(attached.dialect(), attach_.dialect()); !shared) {
    return OnRefused(shared.error());
  }
  tells_backlog_ = Has(attached.dialect(), feature::kBacklog);
  if (attached.session() != attach_.session()) {
    trusted_until_ = Instant();
    lost_ = false;  // Whatever has been claimed since is void too.
    LoseLease();
  }
  attach_.set_session(attached.session());
  lease_ = std::chrono::milliseconds(attached.lease_ms());
  link_error_.reset();
  spdlog::info("attached to the origin");

  attached_ = true;
  bundle_.emplace(connection_);
  for (wire::ToOrigin& message : std::exchange(held_back_, {})) SendControl(std::move(message));
  listener_.OnAttached(attached);
  Extend(attach_sent_);
  for (auto& [id, pending] : pending_) {
    pending.delay.reset();
    if (!pending.transient) Transmit(id, pending);
  }
}

void Session::OnAnswer(wire::Answer& answer) {
  auto pending = pending_.extract(RequestId{answer.id()});
  if (!pending) return;
  listener_.OnAnswer(pending.mapped().message, answer);
  pending.mapped().handler(answer);
}

void Session::SendRenewal(Instant now) {
  next_renew_ = now + RenewInterval(lease_);
  wire::ToOrigin message;
  message.mutable_renew()->set_sent_ns(now.time_since_epoch().count());
  if (tells_backlog_) *message.mutable_renew()->mutable_backlog() = listener_.GetBacklog();
  SendControl(std::move(message));
}

void Session::Extend(Instant sent) {
  if (detaching_) return;
  const bool was_valid = LeaseLeft() > Duration();
  renewed_ = std::max(renewed_, sent);
  trusted_until_ = renewed_ + TrustedPart(lease_);
  lost_ = false;
  if (LeaseLeft() <= Duration()) return;
  lapsed_ = false;
  if (!was_valid) listener_.OnLeaseValid();
}

void Session::LoseLease() {
  if (std::exchange(lost_, true)) return;
  FailIf([](const Pending& pending) { return pending.under_locks; },
         {.code = EIO, .cause = "the file's locks were lost with the lease"});
  listener_.OnLeaseLost();
}

void Session::FailIf(const std::function<bool(const Pending&)>& chosen, const Error& error) {
  std::vector<Pending> failed;
  for (auto at = pending_.begin(); at != pending_.end();) {
    if (chosen(at->second)) {
      failed.push_back(std::move(at->second));
      at = pending_.erase(at);
    } else {
      ++at;
    }
  }
  wire::Answer answer;
  *answer.mutable_failure() = ToWire(error);
  for (Pending& pending : failed) pending.handler(answer);
}

void Session::Tick() {
  if (detached_) return;
  const Instant now = clock_.Now();
  if (attached_ && now >= next_renew_) SendRenewal(now);
  if (LeaseLeft() <= Duration() && !std::exchange(lapsed_, true)) listener_.OnLeaseLapsed();
  if (!lost_ && !detaching_ && now > renewed_ + lease_ + RenewInterval(lease_)) {
    // If the origin is still there, a new Attach tells it that the locks are gone.
    if (const auto connection = connection_) {
      connection->Close();
      OnClose(connection->id(), {.code = ETIMEDOUT, .cause = "no answer for a whole lease"});
    }
    LoseLease();
  }
  const Duration pause = lease_ == Duration() ? kLongestTick : std::min(lease_ / 20, kLongestTick);
  events_.PostAfter(pause, [this] { Tick(); });
}

}  // namespace nearfs::cache
