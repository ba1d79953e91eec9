#include "nearfs/rpc/server.h"

#include <map>
#include <utility>

#include <absl/strings/numbers.h>
#include <grpcpp/server.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/thread_pool.h"
#include "nearfs/service.grpc.pb.h"
#include "rpc/bundle.h"
#include "rpc/crypto.h"
#include "rpc/join_limiter.h"
#include "rpc/transport.h"

namespace nearfs::rpc {
namespace {

using OriginBundle = Bundle<wire::ToOrigin, wire::ToCache>;
using LinkReactor = grpc::ServerBidiReactor<wire::ToOrigin, wire::ToCache>;

grpc::Status ToGrpc(const Error& error) {
  switch (error.code) {
    case EACCES:
      return {grpc::PERMISSION_DENIED, error.Message()};
    case kPeerRemoved:
      return {grpc::UNAUTHENTICATED, error.Message()};
    case EAGAIN:
      return {grpc::RESOURCE_EXHAUSTED, error.Message()};
    default:
      return {grpc::ABORTED, error.Message()};
  }
}

// Empty if the caller did not send it.
std::string Header(const grpc::CallbackServerContext& context, const char* name) {
  const auto found = context.client_metadata().find(name);
  if (found == context.client_metadata().end()) return {};
  return {found->second.begin(), found->second.end()};
}

std::string Property(const grpc::AuthContext& caller, const char* name) {
  const std::vector<grpc::string_ref> values = caller.FindPropertyValues(name);
  return values.size() == 1 ? std::string(values[0].begin(), values[0].end()) : "";
}

Result<PeerIdentity> Authenticate(const grpc::CallbackServerContext& context,
                                  const origin::Peers& peers) {
  const std::shared_ptr<const grpc::AuthContext> caller = context.auth_context();
  uint64_t id = 0;
  if (!caller || !caller->IsPeerAuthenticated() ||
      !absl::SimpleAtoi(Property(*caller, GRPC_X509_CN_PROPERTY_NAME), &id)) {
    return Fail(EACCES, "this cache has no certificate; mount it with --join TOKEN");
  }
  // The key as well: a register restored from a backup may have given the id out again.
  const std::optional<origin::Peer> peer = peers.Find(PeerId{id});
  if (!peer ||
      PublicKeyIn(Property(*caller, GRPC_X509_PEM_CERT_PROPERTY_NAME)) != peer->public_key) {
    return Fail(EACCES,
                "this cache is no longer one of its peers; get a token with `nearfs peer invite` "
                "at the origin, and mount with --join TOKEN");
  }
  if (peer->removed) {
    return Fail(kPeerRemoved,
                "this site has been removed; keep its cache folder, get a new token with `nearfs "
                "peer invite` at the origin, and mount with --join TOKEN");
  }
  return PeerIdentity{.id = peer->id, .name = peer->name, .restrictions = peer->restrictions};
}

class RefusedStream final : public LinkReactor {
 public:
  explicit RefusedStream(const Error& why) { Finish(ToGrpc(why)); }

 private:
  void OnDone() override { delete this; }
};

// Keeps itself alive until gRPC is done with it.
class IncomingStream final : public Stream<wire::ToOrigin, wire::ToCache>, public LinkReactor {
 public:
  static std::shared_ptr<IncomingStream> Accept(const std::shared_ptr<OriginBundle>& bundle,
                                                grpc::CallbackServerContext& context) {
    auto stream = std::make_shared<IncomingStream>(bundle, context);
    stream->self_ = stream;
    context.AddInitialMetadata(kAcceptedHeader, "1");
    stream->StartSendInitialMetadata();
    return stream;
  }

  IncomingStream(const std::shared_ptr<OriginBundle>& bundle, grpc::CallbackServerContext& context)
      : Stream(bundle), context_(context) {}

 private:
  void BeginRead(wire::ToOrigin* message) override { StartRead(message); }
  void BeginWrite(const wire::ToCache* message) override { StartWrite(message); }
  void Abort() override {
    context_.TryCancel();  // Else the status would wait behind data that nobody reads.
    Finish(grpc::Status::CANCELLED);
  }

  void OnReadDone(bool ok) override { ReadDone(ok); }
  void OnWriteDone(bool ok) override { WriteDone(ok); }
  void OnCancel() override { Broke(); }
  void OnDone() override { const auto last = std::move(self_); }

  grpc::CallbackServerContext& context_;  // Valid until Abort.
  std::shared_ptr<IncomingStream> self_;
};

class GrpcServer final : public Server, private service::Origin::CallbackService {
 public:
  explicit GrpcServer(Environment environment) : environment_(environment) {}

  Status Listen(const Address& address) {
    const auto builder = NewServerBuilder(address, environment_.authority.IssueToOrigin(), &port_);
    server_ = builder->RegisterService(this).BuildAndStart();
    if (server_) return {};
    NEARFS_TRY(CheckCanListen(address));
    return Fail(EIO, "gRPC could not start");
  }

  ~GrpcServer() override {
    // A deadline that has passed cancels every call, which closes every bundle.
    if (server_) server_->Shutdown(std::chrono::system_clock::now());
    const MutexLock lock(mutex_);
    while (!bundles_.empty()) bundle_ended_.Wait(mutex_);
  }

  uint16_t port() const override { return port_; }

 private:
  // With the peer in it, nobody can add a stream to another's connection.
  using BundleKey = std::pair<PeerId, std::string>;

  grpc::ServerUnaryReactor* Join(grpc::CallbackServerContext* context,
                                 const service::JoinRequest* request,
                                 service::JoinAnswer* answer) override {
    grpc::ServerUnaryReactor* reactor = context->DefaultReactor();
    if (const Status begun = join_limiter_.Begin(context->peer()); !begun) {
      reactor->Finish(ToGrpc(begun.error()));
      return reactor;
    }
    joins_.Post([this, reactor, request, answer, from = context->peer()] {
      const Status joined = Admit(*request, *answer);
      join_limiter_.End(from, joined.has_value());
      if (!joined) spdlog::warn("refused a join from {}: {}", from, joined.error().Message());
      reactor->Finish(joined ? grpc::Status::OK : ToGrpc(joined.error()));
    });
    return reactor;
  }

  Status Admit(const service::JoinRequest& request, service::JoinAnswer& answer) const {
    if (!IsPublicKey(request.public_key())) return Fail(EACCES, "the public key is not on P-256");
    const auto join = request.again() ? &origin::Peers::Rejoin : &origin::Peers::Join;
    NEARFS_ASSIGN(
        const origin::Peer peer,
        (environment_.peers.*join)(request.secret().empty() ? "" : DigestOf(request.secret()),
                                   request.public_key()));
    answer.set_certificate(environment_.authority.IssueToPeer(peer.id, peer.public_key));
    answer.set_authority(environment_.authority.certificate());
    spdlog::info("{} {} as peer {}", peer.name,
                 request.again() ? "has a new certificate" : "has joined", Raw(peer.id));
    return {};
  }

  LinkReactor* Link(grpc::CallbackServerContext* context) override {
    const Result<PeerIdentity> peer = Authenticate(*context, environment_.peers);
    if (!peer) return new RefusedStream(peer.error());
    const std::string key = Header(*context, kConnectionHeader);
    size_t index = 0;
    if (key.empty() || !absl::SimpleAtoi(Header(*context, kStreamHeader), &index) ||
        index >= kStreams) {
      return new RefusedStream({.code = EPROTO, .cause = "the call names no stream"});
    }

    const std::shared_ptr<OriginBundle> bundle = BundleFor({peer->id, key});
    if (!bundle) {
      return new RefusedStream(
          {.code = EAGAIN, .cause = "this cache has too many connections; mount it only once"});
    }
    const auto stream = IncomingStream::Accept(bundle, *context);
    if (bundle->Add(index, stream)) {
      bundle->Accepted([&] {
        environment_.endpoint.OnOpen(bundle, *peer);
        // A removal that came since the first look may have missed this connection.
        if (!Authenticate(*context, environment_.peers)) bundle->Close();
      });
    } else {
      stream->End();
    }
    return stream.get();
  }

  // Null if the peer may have no more.
  std::shared_ptr<OriginBundle> BundleFor(const BundleKey& key) {
    const MutexLock lock(mutex_);
    if (const auto found = bundles_.find(key); found != bundles_.end()) return found->second;
    if (std::distance(bundles_.lower_bound({key.first, ""}),
                      bundles_.lower_bound({Next(key.first), ""})) >= kMaxConnectionsPerPeer) {
      return nullptr;
    }
    auto bundle = std::make_shared<OriginBundle>(environment_.endpoint, closes_,
                                                 [this, key](bool, const Error&) { Forget(key); });
    closes_.PostAfter(2 * kDialTimeout, [weak = std::weak_ptr(bundle)] {
      if (const auto late = weak.lock()) late->BreakUnlessOpen({.code = ETIMEDOUT});
    });
    return bundles_[key] = std::move(bundle);
  }

  void Forget(const BundleKey& key) {
    const MutexLock lock(mutex_);
    bundles_.erase(key);
    bundle_ended_.Signal();
  }

  const Environment environment_;
  int port_ = 0;
  JoinLimiter join_limiter_{SystemClock()};

  Mutex mutex_;
  CondVar bundle_ended_;
  std::map<BundleKey, std::shared_ptr<OriginBundle>> bundles_ ABSL_GUARDED_BY(mutex_);

  ThreadPool joins_{"rpc-join", 1};  // A join waits for the disk, which gRPC's threads must not.
  ThreadPool closes_{"rpc-close", 1};
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(const Address& address, Environment environment) {
  auto server = std::make_unique<GrpcServer>(environment);
  NEARFS_TRY(server->Listen(address));
  return server;
}

}  // namespace nearfs::rpc
