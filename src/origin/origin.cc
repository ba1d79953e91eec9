#include "nearfs/origin/origin.h"

#include <map>
#include <utility>

#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"
#include "origin/admin.h"
#include "origin/gate.h"
#include "origin/handlers.h"
#include "origin/housekeeper.h"
#include "origin/inbox.h"
#include "origin/receiver.h"
#include "origin/replay.h"

namespace nearfs::origin {
namespace {

// Moves each call to the event executor, and hands it to the part that it is for.
class Engine final : public Origin {
 public:
  explicit Engine(std::unique_ptr<Core> core) : core_(std::move(core)), housekeeper_(*core_) {}

  void OnOpen(std::shared_ptr<CacheConnection> connection, PeerIdentity peer) override {
    core_->Post([this, connection = std::move(connection), peer = std::move(peer)] {
      core_->sessions.Open(connection, peer);
    });
  }

  void OnMessage(ConnectionId connection, wire::ToOrigin message) override {
    inbox_.Put(connection, std::move(message));
  }

  void OnClose(ConnectionId connection, Error why) override {
    inbox_.End(connection, [this, connection, why = std::move(why)] {
      const Session* session = core_->sessions.Close(connection);
      if (session == nullptr || !session->has_lease()) return;
      spdlog::info("lost {}: {}", Printable(session->record.name()), why.Message());
      core_->turns.CancelAll(session->peer);
      core_->locks.CancelAll(session->peer);
      core_->table.SetSilent(session->peer, true);
    });
  }

  void GetStatus(std::function<void(report::OriginStatus)> done) override {
    core_->Post([this, done = std::move(done)] { done(StatusOf(*core_)); });
  }

  void ListXlds(std::function<void(report::XldList)> done) override {
    Revoke({.dry_run = true}, std::move(done));
  }

  void Revoke(Selection selection, std::function<void(report::XldList)> done) override {
    core_->Post([this, selection = std::move(selection), done = std::move(done)] {
      report::XldList list = SelectXlds(*core_, selection);
      if (core_->catalog->Sync()) done(std::move(list));
    });
  }

  void FlushSites(std::function<void(report::FlushReport)> done) override {
    core_->Post([this, done = std::move(done)] { core_->flushes.Start(done); });
  }

  void Expel(PeerId peer, std::function<void(report::XldList)> done) override {
    core_->Post([this, peer, done = std::move(done)] {
      report::XldList list = origin::Expel(*core_, peer);
      if (core_->catalog->Sync()) done(std::move(list));
    });
  }

 private:
  void Dispatch(ConnectionId connection, wire::ToOrigin& message) {
    if (!IsWithinProtocol(message)) {
      return core_->sessions.Drop(connection, "it has sent more than the protocol allows");
    }
    if (message.has_attach()) {
      if (const Session* session = HandleAttach(*core_, connection, message.attach())) {
        ReceiverOf(session->peer).OnAttach();
      }
      return;
    }
    Session* session = core_->sessions.Attached(connection);
    if (session == nullptr || !session->has_lease()) return;
    session->received_bytes += message.ByteSizeLong();
    if (message.has_renew()) {
      session->heard = core_->clock.Now();
      session->unchecked_claims = false;
      core_->table.SetSilent(session->peer, false);
      wire::ToCache echo;
      echo.mutable_renewed()->set_sent_ns(message.renew().sent_ns());
      if (core_->environment.may_renew()) core_->sessions.Send(session->peer, std::move(echo));
      if (message.renew().has_backlog()) {
        core_->sessions.NoteBacklog(*session, message.renew().backlog());
      }
    } else if (message.has_returns()) {
      HandleReturns(*core_, session->peer, message.returns());
    } else if (message.has_batch()) {
      ReceiverOf(session->peer).OnBatch(std::move(*message.mutable_batch()));
    } else if (message.has_request()) {
      Dispatch(*session, *message.mutable_request());
    }
  }

  void Dispatch(Session& session, wire::Request& request) {
    const Asker asker{.peer = session.peer, .request = RequestId{request.id()}};
    if (!session.unanswered.Add(asker.request, request.ByteSizeLong())) return;
    Core& core = *core_;
    const auto answer = [&](Result<wire::Answer> result) {
      core.sessions.Answer(asker.peer, asker.request, std::move(result));
    };
    if (const Status allowed = Screen(core, session, request); !allowed) {
      ++session.refused_requests;
      return answer(Fail(allowed.error()));
    }
    switch (request.kind_case()) {
      case wire::Request::kAcquire:
        return HandleAcquire(core, asker, request.acquire());
      case wire::Request::kList:
        return HandleList(core, asker, request.list());
      case wire::Request::kFetch:
        return HandleFetch(core, session, request);
      case wire::Request::kChange:
        return HandleChange(core, asker, std::move(*request.mutable_change()));
      case wire::Request::kTakeLock:
        return HandleTakeLock(core, asker, request.take_lock());
      case wire::Request::kWeakenLocks:
        return HandleWeakenLocks(core, asker, request.weaken_locks());
      case wire::Request::kDetach:
        return HandleDetach(core, asker);
      case wire::Request::kSpace:
        return answer(MeasureSpace());
      case wire::Request::kBarrier:
        return answer(wire::Answer());
      case wire::Request::KIND_NOT_SET:
        return answer(Fail(EOPNOTSUPP, "the origin does not know this kind of request"));
    }
  }

  Result<wire::Answer> MeasureSpace() const {
    wire::Answer answer;
    NEARFS_ASSIGN(*answer.mutable_space(), core_->space.Measure());
    return answer;
  }

  Receiver& ReceiverOf(PeerId peer) {
    return receivers_.try_emplace(peer, *core_, peer).first->second;
  }

  const std::unique_ptr<Core> core_;
  Housekeeper housekeeper_;
  std::map<PeerId, Receiver> receivers_;
  Inbox inbox_{*core_, [this](ConnectionId id, wire::ToOrigin& message) { Dispatch(id, message); }};
};

}  // namespace

Result<std::unique_ptr<Origin>> Origin::Open(const Options& options, Environment environment) {
  NEARFS_ASSIGN(std::unique_ptr<Catalog> catalog,
                Catalog::Open(environment.database, environment.clock.WallTime()));
  NEARFS_ASSIGN(std::unique_ptr<Tree> tree,
                Tree::Open(options.export_path, options.export_moved, *catalog));
  auto core =
      std::make_unique<Core>(options, std::move(environment), std::move(catalog), std::move(tree));
  NEARFS_TRY(core->changer.Recover());
  NEARFS_TRY(RecoverReplay(*core));
  core->delegations.Reap();
  return std::make_unique<Engine>(std::move(core));
}

}  // namespace nearfs::origin
