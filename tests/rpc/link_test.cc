#include <set>
#include <vector>

#include <gmock/gmock.h>

#include "rpc/fixture.h"

namespace nearfs::rpc {
namespace {

using testing::HasSubstr;

wire::ToOrigin Batch(uint64_t number, size_t bytes = 0) {
  wire::ToOrigin message;
  message.mutable_batch()->set_number(number);
  message.mutable_batch()->add_shipments()->add_mutations()->mutable_write()->set_data(
      std::string(bytes, 'x'));
  return message;
}

wire::ToCache Applied(uint64_t number) {
  wire::ToCache message;
  message.mutable_applied()->set_number(number);
  return message;
}

class LinkTest : public testing::Test {
 protected:
  void Dial(Credentials credentials) {
    dialer = Dialer::Start({host.address}, std::move(credentials), cache);
  }

  // Takes the next connection at both ends, and shows that it works both ways.
  void ExpectConnection() {
    to_origin = cache.opens.Take();
    to_cache = host.engine.opens.Take();
    to_origin->Send(Lane::kControl, Batch(7));
    to_cache->Send(Lane::kData, Applied(8));
    EXPECT_EQ(host.engine.messages.Take().batch().number(), 7U);
    EXPECT_EQ(cache.messages.Take().applied().number(), 8U);
  }

  void Connect() {
    Dial(host.Admit("paris"));
    ExpectConnection();
  }

  Error ExpectNoConnection() {
    Error why = cache.failures.Take();
    EXPECT_EQ(cache.opens.size() + host.engine.opens.size(), 0U);
    return why;
  }

  Host host;
  FakeCache cache;
  std::unique_ptr<Dialer> dialer;
  std::shared_ptr<OriginConnection> to_origin;
  std::shared_ptr<CacheConnection> to_cache;
};

TEST_F(LinkTest, TellsTheOriginWhoIsThere) {
  host.Admit("tokyo");
  Connect();
  const PeerIdentity peer = host.engine.peers.Take();
  EXPECT_EQ(peer.name, "paris");
  EXPECT_EQ(peer.id, PeerId{2});
}

TEST_F(LinkTest, KeepsControlMessagesInOrder) {
  Connect();
  constexpr uint64_t kCount = 2000;
  for (uint64_t i = 0; i < kCount; ++i) to_cache->Send(Lane::kControl, Applied(i));
  for (uint64_t i = 0; i < kCount; ++i) ASSERT_EQ(cache.messages.Take().applied().number(), i);
}

TEST_F(LinkTest, DeliversEachDataMessageOnceUpToTheLargest) {
  Connect();
  constexpr uint64_t kCount = 100;
  to_origin->Send(Lane::kData, Batch(0, kMaxMessageBytes - 100));
  for (uint64_t i = 1; i < kCount; ++i) to_origin->Send(Lane::kData, Batch(i, 256 * kKiB));
  std::set<uint64_t> numbers;
  for (uint64_t i = 0; i < kCount; ++i) {
    numbers.insert(host.engine.messages.Take().batch().number());
  }
  EXPECT_EQ(numbers.size(), kCount);
}

TEST_F(LinkTest, ClosesAtBothEndsAndRedialsWhicheverEndCloses) {
  Connect();
  for (int round = 0; round < 20; ++round) {
    const ConnectionId old = to_origin->id();
    round % 2 == 0 ? to_origin->Close() : to_cache->Close();
    cache.closes.Take();
    host.engine.closes.Take();
    to_origin->Send(Lane::kControl, Batch(99));  // Goes nowhere.
    ExpectConnection();
    EXPECT_NE(to_origin->id(), old);
  }
}

TEST_F(LinkTest, SaysWhyTheOriginIsAwayAndFindsItAgain) {
  Connect();
  host.server.reset();
  EXPECT_EQ(host.engine.closes.size(), 1U);
  cache.closes.Take();
  while (!cache.failures.Take().cause.contains("Connection refused")) {
  }
  EXPECT_THAT(dialer->Failure().value().cause, HasSubstr(host.address.ToString()));

  host.Start();
  ExpectConnection();
  EXPECT_FALSE(dialer->Failure());
}

TEST_F(LinkTest, FindsItsOwnOriginAmongSeveralAddresses) {
  Host other;
  Host stopped;
  stopped.server.reset();
  dialer = Dialer::Start({stopped.address, other.address, host.address}, host.Admit("a"), cache);
  ExpectConnection();
  EXPECT_EQ(cache.failures.size(), 0U);
}

TEST_F(LinkTest, CanBeDestroyedAtAnyMoment) {
  const Credentials credentials = host.Admit("paris");
  for (int round = 0; round < 20; ++round) {
    FakeCache brief;
    const auto briefly = Dialer::Start({host.address}, credentials, brief);
    if (round % 2 == 0) continue;
    const auto connection = brief.opens.Take();
    for (int i = 0; i < round; ++i) connection->Send(Lane::kData, Batch(i, kMiB));
  }
  host.server.reset();
  EXPECT_EQ(host.engine.closes.size(), host.engine.opens.size());
}

TEST_F(LinkTest, RefusesACacheWithNoCertificate) {
  Dial({.authority = host.authority.certificate()});
  const Error why = ExpectNoConnection();
  EXPECT_EQ(why.code, EACCES);
  EXPECT_THAT(why.cause, HasSubstr("no certificate"));
}

TEST_F(LinkTest, RefusesAnotherAuthoritysCertificate) {
  host.Admit("paris");
  Credentials credentials = Host().Admit("paris");
  credentials.authority = host.authority.certificate();
  Dial(credentials);
  EXPECT_THAT(ExpectNoConnection().cause, HasSubstr(host.address.ToString()));
}

TEST_F(LinkTest, RefusesACertificateThatIsNotInTheRegister) {
  host.Admit("paris");
  const std::string key = NewPrivateKey();
  Dial({.authority = host.authority.certificate(),
        .certificate = host.authority.IssueToPeer(PeerId{1}, PublicHalfOf(key).value()),
        .private_key = key});
  EXPECT_THAT(ExpectNoConnection().cause, HasSubstr("no longer one of its peers"));
}

TEST_F(LinkTest, TellsARemovedPeerSo) {
  const Credentials credentials = host.Admit("paris");
  ASSERT_TRUE(host.peers->Remove("paris", std::nullopt));
  Dial(credentials);
  EXPECT_EQ(ExpectNoConnection().code, kPeerRemoved);
}

TEST_F(LinkTest, LimitsThePeersConnectionsAndNoOneElses) {
  const Credentials credentials = host.Admit("greedy");
  std::deque<FakeCache> caches(Server::kMaxConnectionsPerPeer + 1);
  std::vector<std::unique_ptr<Dialer>> dialers;
  for (FakeCache& one : caches) {
    dialers.push_back(Dialer::Start({host.address}, credentials, one));
    if (&one == &caches.back()) break;
    one.opens.Take();
    host.engine.opens.Take();
  }
  EXPECT_THAT(caches.back().failures.Take().cause, HasSubstr("too many connections"));
  Connect();
}

TEST_F(LinkTest, DoesNotTrustAnotherOrigin) {
  Dial(Host().Admit("paris"));
  const Error why = ExpectNoConnection();
  EXPECT_EQ(why.code, EACCES);
  EXPECT_THAT(why.cause, HasSubstr("not the one that this cache folder belongs to"));
}

TEST_F(LinkTest, DoesNotShareItsPort) {
  const auto second = Server::Start(
      host.address, {.authority = host.authority, .peers = *host.peers, .endpoint = host.engine});
  ASSERT_FALSE(second);
  EXPECT_EQ(second.error().code, EADDRINUSE);
}

}  // namespace
}  // namespace nearfs::rpc
