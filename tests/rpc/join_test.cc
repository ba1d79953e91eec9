#include <fstream>

#include <gmock/gmock.h>

#include "rpc/fixture.h"
#include "rpc/join_limiter.h"

namespace nearfs::rpc {
namespace {

using testing::HasSubstr;

void ExpectRefusal(const Result<Credentials>& joined, const std::string& cause) {
  ASSERT_FALSE(joined);
  EXPECT_EQ(joined.error().code, EACCES);
  EXPECT_THAT(joined.error().cause, HasSubstr(cause));
}

TEST(JoinTest, ATokenServesOneKeyAnyNumberOfTimes) {
  Host host;
  const Token token = host.Invite("paris");
  const std::string key = NewPrivateKey();
  for (int i = 0; i < 2; ++i) {
    const Result<Credentials> joined = Join(host.address, token, key);
    ASSERT_TRUE(joined) << joined.error().Message();
    EXPECT_EQ(joined->authority, host.authority.certificate());
  }
  ExpectRefusal(Join(host.address, token, NewPrivateKey()), "already been used");
  EXPECT_EQ(host.peers->List().size(), 1U);
}

TEST(JoinTest, RefusesAnUnknownSecret) {
  Host host;
  host.Invite("paris");
  ExpectRefusal(Join(host.address, Token::For(host.authority.public_key()), NewPrivateKey()),
                "does not know this token");
}

TEST(JoinTest, KeepsTheSecretFromAnOriginThatTheTokenDoesNotVouchFor) {
  Host host;
  Token token = host.Invite("paris");
  token.authority_key = PublicHalfOf(NewPrivateKey()).value();
  ExpectRefusal(Join(host.address, token, NewPrivateKey()), "did not make this token");
  EXPECT_TRUE(host.peers->List().empty());
}

TEST(JoinTest, SaysWhenNothingWasSent) {
  Host host;
  host.server.reset();
  EXPECT_EQ(Join(host.address, host.Invite("a"), NewPrivateKey()).error().code, EHOSTUNREACH);
}

TEST(TokenTest, SurvivesCopyingButNoSlip) {
  const Token token = Token::For(PublicHalfOf(NewPrivateKey()).value());
  const std::string text = token.ToString();
  const Token copy = Token::Parse(" " + text + "\r\n").value();
  EXPECT_EQ(copy.secret, token.secret);
  EXPECT_EQ(copy.authority_key, token.authority_key);
  for (size_t i = 0; i < text.size(); ++i) {
    std::string slip = text;
    slip[i] = slip[i] == 'A' ? 'B' : 'A';
    EXPECT_FALSE(Token::Parse(slip)) << i;
    EXPECT_FALSE(Token::Parse(text.substr(0, i))) << i;
  }
  EXPECT_FALSE(Token::Parse(Token::For(std::string(kPublicKeyBytes, '\xff')).ToString()));
}

TEST(KeysTest, AnAuthorityIsMadeOnceAndNeverReplaced) {
  const Scratch scratch;
  const Authority first = Authority::Open(scratch.path()).value();
  EXPECT_EQ(Authority::Open(scratch.path()).value().certificate(), first.certificate());
  std::ofstream(scratch.path() + "/authority.pem") << first.certificate();
  EXPECT_THAT(Authority::Open(scratch.path()).error().cause, HasSubstr("damaged"));
}

TEST(KeysTest, AFolderKeepsItsKeyAndNoticesAWrongOne) {
  Host host;
  const Scratch scratch;
  const KeyFolder folder(scratch.path());
  const std::string key = folder.PrivateKey().value();
  EXPECT_EQ(folder.PrivateKey().value(), key);
  EXPECT_FALSE(folder.Load().value());

  ASSERT_TRUE(folder.Save(Join(host.address, host.Invite("paris"), key).value()));
  EXPECT_EQ(folder.Load().value().value().private_key, key);
  std::ofstream(scratch.path() + "/peer.key") << NewPrivateKey();
  EXPECT_THAT(folder.Load().error().cause, HasSubstr("peer.key is damaged"));
}

struct SetClock final : Clock {
  Instant Now() const override { return now; }
  Timestamp WallTime() const override { return time; }
  Timestamp time{.seconds = 1000};
  Instant now;
};

TEST(PeersTest, InvitationsExpireAndIdsStayFreshAcrossRestarts) {
  const Scratch scratch;
  const auto database = Database::Open(scratch.path(), {}).value();
  SetClock clock;
  auto peers = origin::Peers::Open(*database, clock).value();
  for (const char* digest : {"one", "two", "three"}) {
    ASSERT_TRUE(peers->Invite("paris", digest, std::chrono::seconds(10)));
  }
  const PeerId first = peers->Join("one", "key").value().id;

  peers = origin::Peers::Open(*database, clock).value();
  clock.time.seconds += 9;
  EXPECT_NE(peers->Join("two", "key").value().id, first);
  EXPECT_EQ(peers->OpenInvitations().value().size(), 1U);

  clock.time.seconds += 1;
  EXPECT_THAT(peers->Join("three", "key").error().cause, HasSubstr("expired"));
  EXPECT_TRUE(peers->OpenInvitations().value().empty());
  EXPECT_EQ(peers->Join("one", "key").value().id, first) << "a lost answer can still be had";
}

TEST(JoinTest, OnlyAKeyThatHasJoinedGetsANewCertificate) {
  Host host;
  Credentials credentials = host.Admit("paris");
  const Credentials renewed = Rejoin({host.address}, credentials, std::nullopt).value();
  EXPECT_NE(renewed.certificate, credentials.certificate);
  EXPECT_EQ(PublicKeyIn(renewed.certificate), PublicKeyIn(credentials.certificate));

  ASSERT_TRUE(host.peers->Remove("paris", std::nullopt));
  ExpectRefusal(Rejoin({host.address}, credentials, std::nullopt), "does not know this token");
  // An origin that was restored may have forgotten a key.
  credentials.private_key = NewPrivateKey();
  ExpectRefusal(Rejoin({host.address}, credentials, std::nullopt), "with --join TOKEN");
  EXPECT_TRUE(Rejoin({host.address}, credentials, host.Invite("paris")));
}

TEST(JoinTest, GuessesAreCutShort) {
  Host host;
  const std::string key = NewPrivateKey();
  const auto guess = [&] {
    return Join(host.address, Token::For(host.authority.public_key()), key);
  };
  int guesses = 0;
  while (guess().error().code == EACCES) ASSERT_LT(++guesses, 1000);
  EXPECT_GE(guesses, JoinLimiter::kFreeFailures);
}

TEST(JoinLimiterTest, CountsFailuresByHostAndForgetsThem) {
  SetClock clock;
  JoinLimiter limiter(clock);
  for (int i = 0; i < JoinLimiter::kFreeFailures; ++i) {
    for (const bool joined : {true, false}) {
      ASSERT_TRUE(limiter.Begin("one:" + std::to_string(i)));
      limiter.End("one:" + std::to_string(i), joined);
    }
  }
  EXPECT_THAT(limiter.Begin("one:99").error().cause, HasSubstr("from this address"));
  for (int i = 1; i < JoinLimiter::kMaxWaiting; ++i) ASSERT_TRUE(limiter.Begin("other:1"));
  clock.now += JoinLimiter::kFailureCost;
  EXPECT_TRUE(limiter.Begin("one:99"));
  EXPECT_THAT(limiter.Begin("third:1").error().cause, HasSubstr("too many sites"));
}

TEST(AddressTest, Parses) {
  EXPECT_EQ(ToString(Address::ParseList("far.example,10.0.0.1:1,[::1],[fe80::2]:65535").value()),
            "far.example:7420,10.0.0.1:1,[::1]:7420,[fe80::2]:65535");
  for (const char* bad :
       {"", ":1", "a:", "a:0", "a:65536", "a:b", "::1", "[::1", "[::1]1", "a,", "a/b:1", "a b"}) {
    EXPECT_FALSE(Address::ParseList(bad)) << bad;
  }
}

}  // namespace
}  // namespace nearfs::rpc
