#include "nearfs/rpc/dialer.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <map>
#include <optional>
#include <utility>

#include <absl/strings/escaping.h>

#include "nearfs/base/check.h"
#include "nearfs/base/thread_pool.h"
#include "nearfs/model/protocol.h"
#include "nearfs/service.grpc.pb.h"
#include "rpc/bundle.h"
#include "rpc/crypto.h"
#include "rpc/transport.h"

namespace nearfs::rpc {
namespace {

using namespace std::chrono_literals;
using CacheBundle = Bundle<wire::ToCache, wire::ToOrigin>;

constexpr Duration kFirstPause = 50ms;
constexpr Duration kLongestPause = 500ms;
constexpr Duration kListenEvery = 250ms;
// An origin that is well answers a renewal in each interval.
constexpr Duration kFirstPatience = 2 * kRenewInterval;
// The address that was left may still be hung, with its port open.
constexpr Duration kPatienceToGoBack = 10s;
constexpr Duration kLongestPatience = 5min;
constexpr size_t kConnectionKeyBytes = 16;

// Keeps itself alive until gRPC is done with it.
class OutgoingStream final : public Stream<wire::ToCache, wire::ToOrigin>,
                             private grpc::ClientBidiReactor<wire::ToOrigin, wire::ToCache> {
 public:
  struct Call {
    Address origin;
    std::string key;
    size_t index = 0;
    std::function<void()> on_accepted;
  };

  static void Start(const std::shared_ptr<CacheBundle>& bundle,
                    const std::shared_ptr<grpc::Channel>& channel, Call call) {
    const auto stream = std::make_shared<OutgoingStream>(bundle, std::move(call));
    stream->self_ = stream;
    stream->context_.AddMetadata(kConnectionHeader, stream->call_.key);
    stream->context_.AddMetadata(kStreamHeader, std::to_string(stream->call_.index));
    service::Origin::Stub(channel).async()->Link(&stream->context_, stream.get());
    stream->AddHold();  // Operations start outside gRPC's callbacks too.
    const bool added = bundle->Add(stream->call_.index, stream);
    stream->StartCall();
    if (!added) stream->End();
  }

  OutgoingStream(const std::shared_ptr<CacheBundle>& bundle, Call call)
      : Stream(bundle), call_(std::move(call)) {}

 private:
  void BeginRead(wire::ToCache* message) override { StartRead(message); }
  void BeginWrite(const wire::ToOrigin* message) override { StartWrite(message); }
  void Abort() override {
    context_.TryCancel();
    LetGo();
  }

  void OnReadInitialMetadataDone(bool ok) override {
    if (ok && context_.GetServerInitialMetadata().contains(kAcceptedHeader)) {
      call_.on_accepted();
    } else {
      LetGo();  // Without cancelling, so that OnDone learns the reason.
    }
  }
  void OnReadDone(bool ok) override { ReadDone(ok); }
  void OnWriteDone(bool ok) override { WriteDone(ok); }
  void OnDone(const grpc::Status& status) override {
    const auto last = std::move(self_);
    Broke(Explain(status, call_.origin, kNotOurOrigin));
  }

  void LetGo() {
    if (held_.exchange(false)) RemoveHold();
  }

  const Call call_;
  grpc::ClientContext context_;
  std::atomic<bool> held_ = true;
  std::shared_ptr<OutgoingStream> self_;
};

class GrpcDialer final : public Dialer {
 public:
  GrpcDialer(std::vector<Address> addresses, Credentials credentials, CacheEndpoint& endpoint)
      : addresses_(std::move(addresses)),
        endpoint_(endpoint),
        credentials_(std::move(credentials)) {
    NEARFS_CHECK(!addresses_.empty());
    thread_.Post([this] { Dial(); });
    if (addresses_.size() > 1) thread_.Post([this] { Listen(); });
  }

  ~GrpcDialer() override {
    thread_.Post([this] {
      stopping_ = true;
      bundle_ ? bundle_->Close() : stopped_.set_value();
    });
    stopped_.get_future().wait();
    thread_.Stop();
  }

  std::optional<Error> Failure() const override {
    const MutexLock lock(mutex_);
    return failure_;
  }

  void SetCredentials(Credentials credentials) override {
    thread_.Post([this, credentials = std::move(credentials)] {
      credentials_ = credentials;
      channels_.clear();
    });
  }

 private:
  void Dial() {
    if (stopping_) return;
    const Address& origin = addresses_[current_];
    for (size_t index = channels_.size(); index < kStreams; ++index) {
      const Lane lane = index == kControlStream ? Lane::kControl : Lane::kData;
      channels_.push_back(NewChannel(origin, credentials_, lane));
    }

    bundle_ = std::make_shared<CacheBundle>(
        endpoint_, thread_, [this](bool was_open, const Error& why) { Ended(was_open, why); });
    const std::weak_ptr<CacheBundle> weak = bundle_;
    // May run after the dialer has gone. But by then the bundle has closed, and does not announce.
    const auto on_accepted = [this, weak] {
      if (const auto bundle = weak.lock()) bundle->Accepted([&] { Opened(bundle); });
    };
    const std::string key = absl::BytesToHexString(RandomBytes(kConnectionKeyBytes));
    for (size_t index = 0; index < kStreams; ++index) {
      OutgoingStream::Start(
          bundle_, channels_[index],
          {.origin = origin, .key = key, .index = index, .on_accepted = on_accepted});
    }
    thread_.PostAfter(kDialTimeout, [weak, &origin] {
      const grpc::Status late(grpc::DEADLINE_EXCEEDED, "");
      if (const auto bundle = weak.lock()) bundle->BreakUnlessOpen(Explain(late, origin, ""));
    });
  }

  // An origin whose storage hangs still keeps its connections alive. But a standby opens its port
  // only once it has taken over, so a silent origin is left for another address that answers.
  void Listen() {
    if (stopping_) return;
    thread_.PostAfter(kListenEvery, [this] { Listen(); });
    if (!bundle_) return;
    silence_ += kListenEvery;
    if (bundle_->TakeHeard()) {
      silence_ = {};
      patience_ = kFirstPatience;
      probes_.clear();
    }
    if (silence_ < patience_) return;
    for (size_t step = 1; step < addresses_.size(); ++step) {
      // In turn, as several addresses may lead to the silent origin.
      const size_t index = (current_ + step) % addresses_.size();
      if (index == left_ && silence_ < kPatienceToGoBack) continue;
      auto& probe = probes_[index];
      if (!probe) probe = NewChannel(addresses_[index], credentials_, Lane::kControl);
      if (probe->GetState(/*try_to_connect=*/true) == GRPC_CHANNEL_READY) return LeaveFor(index);
    }
  }

  void LeaveFor(size_t index) {
    left_ = current_;
    next_ = index;
    silence_ = {};
    // Both addresses may lead to one origin, which is busy with our Attach.
    patience_ = std::min(2 * patience_, kLongestPatience);
    probes_.clear();
    bundle_->Break({.code = ETIMEDOUT, .cause = "it is silent, and another address answers"});
  }

  void Opened(std::shared_ptr<CacheBundle> bundle) {
    SetFailure(std::nullopt);
    endpoint_.OnOpen(std::move(bundle));
  }

  void Ended(bool was_open, const Error& why) {
    bundle_.reset();
    if (stopping_) return stopped_.set_value();
    if (next_) {
      current_ = *std::exchange(next_, std::nullopt);
      channels_.clear();
      round_.clear();
      return Dial();
    }
    if (was_open) {
      // The channels stay: those that did not break have warm connections.
      round_.clear();
      pause_ = kFirstPause;
    } else {
      // Now none is warm, and an old connection may be far into TCP's own back-off.
      channels_.clear();
      current_ = (current_ + 1) % addresses_.size();
      round_.push_back(why);
      if (round_.size() < addresses_.size()) return Dial();
      ReportRound();
      pause_ = std::min(2 * pause_, kLongestPause);
    }
    thread_.PostAfter(pause_, [this] { Dial(); });
  }

  void ReportRound() {
    Error all{.code = EACCES};
    for (const Error& one : std::exchange(round_, {})) {
      if (one.code != EACCES && all.code != kPeerRemoved) all.code = one.code;
      all.cause += (all.cause.empty() ? "" : ". Also, ") + one.Message();
    }
    SetFailure(all);
    endpoint_.OnUnreachable(std::move(all));
  }

  void SetFailure(std::optional<Error> failure) {
    const MutexLock lock(mutex_);
    failure_ = std::move(failure);
  }

  const std::vector<Address> addresses_;
  CacheEndpoint& endpoint_;

  mutable Mutex mutex_;
  std::optional<Error> failure_ ABSL_GUARDED_BY(mutex_);

  // These belong to `thread_`.
  Credentials credentials_;
  size_t current_ = 0;
  std::vector<std::shared_ptr<grpc::Channel>> channels_;  // To the current address.
  std::shared_ptr<CacheBundle> bundle_;                   // Null between attempts.
  std::vector<Error> round_;  // Why each address failed, of those tried since the last report.
  Duration pause_ = kFirstPause;
  Duration silence_{};
  Duration patience_ = kFirstPatience;
  std::map<size_t, std::shared_ptr<grpc::Channel>> probes_;  // To other addresses, in a silence.
  std::optional<size_t> next_;                               // The one that has answered.
  std::optional<size_t> left_;                               // The last that was silent.
  bool stopping_ = false;
  std::promise<void> stopped_;

  ThreadPool thread_{"rpc-dial", 1};
};

}  // namespace

std::unique_ptr<Dialer> Dialer::Start(std::vector<Address> addresses, Credentials credentials,
                                      CacheEndpoint& endpoint) {
  return std::make_unique<GrpcDialer>(std::move(addresses), std::move(credentials), endpoint);
}

}  // namespace nearfs::rpc
