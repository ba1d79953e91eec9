#pragma once

#include <cstdlib>
#include <deque>
#include <filesystem>
#include <memory>
#include <set>
#include <string>
#include <utility>

#include <gtest/gtest.h>

#include "nearfs/base/check.h"
#include "nearfs/base/mutex.h"
#include "nearfs/model/link.h"
#include "nearfs/rpc/dialer.h"
#include "nearfs/rpc/join.h"
#include "nearfs/rpc/server.h"
#include "rpc/crypto.h"

namespace nearfs::rpc {

class Scratch {
 public:
  Scratch() { NEARFS_CHECK(mkdtemp(path_.data()) != nullptr); }
  ~Scratch() { std::filesystem::remove_all(path_); }

  const std::string& path() const { return path_; }

 private:
  std::string path_ = testing::TempDir() + "nearfs-rpc-XXXXXX";
};

// Hands values from any thread to the test's.
template <typename T>
class Mailbox {
 public:
  void Put(T value) {
    const MutexLock lock(mutex_);
    values_.push_back(std::move(value));
    arrived_.Signal();
  }

  T Take() {
    const MutexLock lock(mutex_);
    while (values_.empty()) NEARFS_CHECK(arrived_.WaitFor(mutex_, std::chrono::minutes(1)));
    T value = std::move(values_.front());
    values_.pop_front();
    return value;
  }

  size_t size() {
    const MutexLock lock(mutex_);
    return values_.size();
  }

 private:
  Mutex mutex_;
  CondVar arrived_;
  std::deque<T> values_ ABSL_GUARDED_BY(mutex_);
};

// Records what an endpoint is told, and checks that it comes in the promised order.
template <typename Base, typename In, typename Out>
class Recorder : public Base {
 public:
  ~Recorder() override {
    const MutexLock lock(mutex_);
    EXPECT_TRUE(open_.empty()) << "a connection got no OnClose";
  }

  void OnMessage(ConnectionId connection, In message) override {
    const MutexLock lock(mutex_);
    EXPECT_TRUE(open_.contains(connection));
    messages.Put(std::move(message));
  }

  void OnClose(ConnectionId connection, Error why) override {
    const MutexLock lock(mutex_);
    EXPECT_EQ(open_.erase(connection), 1U);
    closes.Put(std::move(why));
  }

  Mailbox<std::shared_ptr<Connection<Out>>> opens;
  Mailbox<In> messages;
  Mailbox<Error> closes;

 protected:
  void Opened(std::shared_ptr<Connection<Out>> connection) {
    const MutexLock lock(mutex_);
    EXPECT_TRUE(open_.insert(connection->id()).second);
    opens.Put(std::move(connection));
  }

 private:
  Mutex mutex_;
  std::set<ConnectionId> open_ ABSL_GUARDED_BY(mutex_);
};

struct FakeOrigin : Recorder<OriginEndpoint, wire::ToOrigin, wire::ToCache> {
  void OnOpen(std::shared_ptr<CacheConnection> connection, PeerIdentity peer) override {
    peers.Put(std::move(peer));
    Opened(std::move(connection));
  }

  Mailbox<PeerIdentity> peers;
};

struct FakeCache : Recorder<CacheEndpoint, wire::ToCache, wire::ToOrigin> {
  void OnOpen(std::shared_ptr<OriginConnection> connection) override {
    Opened(std::move(connection));
  }
  void OnUnreachable(Error why) override { failures.Put(std::move(why)); }

  Mailbox<Error> failures;
};

// A real server on loopback, in front of a FakeOrigin.
struct Host {
  Host() { Start(); }

  // On the same port each time.
  void Start() {
    server = Server::Start(address, {.authority = authority, .peers = *peers, .endpoint = engine})
                 .value();
    address.port = server->port();
  }

  Token Invite(std::string_view name) {
    Token token = Token::For(authority.public_key());
    NEARFS_CHECK(peers->Invite(name, DigestOf(token.secret), std::chrono::hours(1)).has_value());
    return token;
  }

  Credentials Admit(std::string_view name) {
    return Join(address, Invite(name), NewPrivateKey()).value();
  }

  Scratch scratch;
  Authority authority = Authority::Open(scratch.path()).value();
  std::unique_ptr<Database> database = Database::Open(scratch.path() + "/db", {}).value();
  std::unique_ptr<origin::Peers> peers = origin::Peers::Open(*database, SystemClock()).value();
  FakeOrigin engine;
  Address address{.host = "127.0.0.1", .port = 0};
  std::unique_ptr<Server> server;
};

}  // namespace nearfs::rpc
