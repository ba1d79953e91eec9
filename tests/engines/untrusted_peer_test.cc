// What the origin does with messages that no cache of ours would send.

#include <sys/stat.h>
#include <unistd.h>

#include <fstream>

#include <absl/strings/str_replace.h>
#include <gmock/gmock.h>
#include <google/protobuf/text_format.h>

#include "engines/origin_rig.h"
#include "nearfs/base/check.h"
#include "nearfs/model/dialect.h"
#include "nearfs/model/protocol.h"

namespace nearfs::origin {
namespace {

using testing::HasSubstr;

template <typename Message>
Message FromText(const std::string& text) {
  Message message;
  NEARFS_CHECK(google::protobuf::TextFormat::ParseFromString(text, &message));
  return message;
}

// Speaks in Protobuf's text format. $NAME stands for the id of a file that it has seen listed, and
// $new for a fresh one.
class Speaker {
 public:
  Speaker(Rig& rig, const std::string& restrictions)
      : caller(rig.Connect(FromText<wire::Restrictions>(restrictions), OwnDialect())),
        rig_(rig),
        last_id_(FirstUnder(IdPrefix{caller.heard.at(0).attached().id_prefix()}, 0)) {
    List("1");
  }

  void List(const std::string& directory) {
    const wire::Answer answer = Ask("list { directory: " + directory + " }");
    for (const wire::Entry& entry : answer.page().entries()) {
      ids["$" + entry.name()] = std::to_string(entry.file());
    }
  }

  void Say(const std::string& text) {
    ids["$new"] = std::to_string(++last_id_);
    caller.Say(FromText<wire::ToOrigin>(absl::StrReplaceAll(text, ids)));
  }

  uint64_t Request(const std::string& text) {
    Say("request { id: " + std::to_string(++last_request_) + " " + text + " }");
    return last_request_;
  }

  // With an id of zero if there is none yet.
  wire::Answer AnswerTo(uint64_t request) const {
    for (const wire::ToCache& message : caller.heard) {
      if (message.answer().id() == request) return message.answer();
    }
    return {};
  }

  wire::Answer Ask(const std::string& text) {
    const uint64_t request = Request(text);
    rig_.Settle();
    return AnswerTo(request);
  }

  int CodeOf(const std::string& request) {
    const wire::Answer answer = Ask(request);
    EXPECT_NE(answer.id(), 0U) << request;
    return answer.failure().code();
  }

  // First gives back what it holds of the files, which would be recalled.
  int Change(const std::string& mutation) {
    for (const wire::ToCache& message : std::exchange(caller.heard, {})) {
      for (const wire::Grant& grant : message.answer().grants()) {
        Say("returns { returns { file: " + std::to_string(grant.file()) +
            " number: " + std::to_string(grant.number()) + " } }");
      }
    }
    return CodeOf("change { mutation { " + mutation + " } }");
  }

  // The number of the grant; empty if it got less.
  std::string TakeXld(const std::string& file) {
    const wire::Answer answer = Ask("acquire { level: LEVEL_EXCLUSIVE file: " + file + " }");
    const bool got = answer.grants_size() == 1 && answer.grants(0).level() == wire::LEVEL_EXCLUSIVE;
    return got ? std::to_string(answer.grants(0).number()) : "";
  }

  // How many of its shipments and entries are refused.
  int WriteBack(const std::string& batch) {
    caller.heard.clear();
    Say("batch { number: " + std::to_string(++last_batch_) + " " + batch + " }");
    rig_.Settle();
    const wire::Applied& applied = caller.heard.at(0).applied();
    return applied.refusals_size() + applied.names().refusals_size();
  }

  // As an entry of a name log, with the XLD of the directory if that is to be had.
  bool CreateLocally(const std::string& directory, const std::string& name,
                     const std::string& rest) {
    TakeXld(directory);
    const std::string number = std::to_string(last_batch_ + 1);
    return WriteBack("names { after: " + std::to_string(last_batch_) + " through: " + number +
                     " entries { number: " + number + " subject: $new mutation { create { " +
                     "file: $new name { directory: " + directory + " name: '" + name + "' } " +
                     rest + " } } } }") == 0;
  }

  Rig::Caller& caller;
  std::map<std::string, std::string> ids;

 private:
  Rig& rig_;
  uint64_t last_id_;
  uint64_t last_request_ = 0;
  uint64_t last_batch_ = 0;
};

constexpr const char* kPlainFile = "mode: 0100644 uid: 7 gid: 7";

std::string CreateIn(const std::string& directory, const std::string& name,
                     const std::string& rest = kPlainFile) {
  return "create { file: $new name { directory: " + directory + " name: '" + name + "' } " + rest +
         " }";
}

TEST(UntrustedPeerTest, NoNameLeadsOutOfTheExportOrIntoItsHiddenFolder) {
  Rig rig;
  const auto outside = rig.Snapshot("outside");
  Speaker peer(rig, "");
  for (const std::string name : {"..", ".", "", "../outside/new", "escape/new", "dir/../../new",
                                 "a\\000b", ".nearfs-unlinked", ".nearfs-unlinked/1"}) {
    const std::string there = "{ directory: 1 name: '" + name + "' }";
    const std::string here = "{ directory: 1 name: 'file' }";
    EXPECT_NE(peer.Change(CreateIn("1", name)), 0) << name;
    EXPECT_NE(peer.Change("link { file: $file name " + there + " }"), 0) << name;
    EXPECT_NE(peer.Change("remove { name " + there + " }"), 0) << name;
    EXPECT_NE(peer.Change("rename { from " + here + " to " + there + " }"), 0) << name;
    EXPECT_NE(peer.Change("rename { from " + there + " to " + here + " }"), 0) << name;
    EXPECT_FALSE(peer.CreateLocally("1", name, kPlainFile)) << name;
  }
  EXPECT_EQ(rig.Snapshot("export").size(), 5U);
  EXPECT_EQ(rig.Snapshot("outside"), outside);
  EXPECT_FALSE(std::filesystem::exists(rig.folder / "new"));
  EXPECT_TRUE(peer.CreateLocally("1", "fine", kPlainFile));
}

TEST(UntrustedPeerTest, NoSymlinkIsFollowed) {
  Rig rig;
  const auto outside = rig.Snapshot("outside");
  Speaker peer(rig, "");
  EXPECT_EQ(peer.CodeOf("list { directory: $escape }"), ENOTDIR);
  EXPECT_FALSE(peer.CreateLocally("$escape", "new", kPlainFile));
  const std::string grant = peer.TakeXld("$trap");
  EXPECT_EQ(peer.CodeOf("fetch { file: $trap length: 1 }"), EINVAL);
  EXPECT_EQ(peer.WriteBack("shipments { file: $trap grant: " + grant +
                           " mutations { write { data: 'x' } } }"),
            1);
  EXPECT_EQ(peer.Change(CreateIn("$escape", "new")), ENOTDIR);
  EXPECT_EQ(rig.Snapshot("outside"), outside);
}

TEST(UntrustedPeerTest, ChangesToASymlinkStayWithIt) {
  Rig rig;
  const auto outside = rig.Snapshot("outside");
  Speaker peer(rig, "");
  EXPECT_EQ(peer.Change("write { file: $trap data: 'x' }"), EINVAL);
  EXPECT_EQ(peer.Change("set_attributes { file: $trap size: 0 }"), EINVAL);
  EXPECT_EQ(peer.Change("set_attributes { file: $trap mode: 0777 mtime { seconds: 1 } }"), 0);
  EXPECT_NE(peer.Change("set_xattr { file: $trap xattr { name: 'user.x' } }"), 0);
  EXPECT_EQ(peer.Change("link { file: $trap name { directory: 1 name: 'twin' } }"), 0);
  EXPECT_TRUE(std::filesystem::is_symlink(rig.folder / "export/twin"));
  EXPECT_EQ(rig.Snapshot("outside"), outside);
}

TEST(UntrustedPeerTest, ADirectoryThatIsSwappedForASymlinkIsGone) {
  Rig rig;
  std::ofstream(rig.folder / "export/dir/child") << "inside";
  Speaker peer(rig, "");
  peer.List("$dir");
  std::filesystem::rename(rig.folder / "export/dir", rig.folder / "outside/dir");
  std::filesystem::create_symlink("../outside/dir", rig.folder / "export/dir");
  const auto outside = rig.Snapshot("outside");

  EXPECT_EQ(peer.Change(CreateIn("$dir", "new")), ESTALE);
  EXPECT_EQ(peer.Change("write { file: $child data: 'x' }"), ESTALE);
  EXPECT_EQ(rig.Snapshot("outside"), outside);
}

TEST(UntrustedPeerTest, AReadOnlyPeerChangesNothing) {
  Rig rig;
  const auto before = rig.Snapshot("export");
  Speaker peer(rig, "read_only: true");
  EXPECT_FALSE(peer.CreateLocally("1", "new", kPlainFile));
  EXPECT_EQ(peer.WriteBack("shipments { file: $file mutations { write { data: 'x' } } }"), 1);
  EXPECT_EQ(peer.Change(CreateIn("1", "new")), EROFS);
  EXPECT_EQ(peer.Change("write { file: $file data: 'x' }"), EROFS);
  EXPECT_EQ(peer.CodeOf("acquire { file: $file resume: 1 }"), EROFS);
  EXPECT_EQ(peer.CodeOf("take_lock { file: $file lock { type: TYPE_WRITE end: 1 } }"), EROFS);
  const wire::Answer locked = peer.Ask(
      "take_lock { file: $file want_delegation: true lock { type: TYPE_WRITE flock: true end: 1 } "
      "}");
  EXPECT_FALSE(locked.has_failure());
  EXPECT_TRUE(locked.grants().empty());
  EXPECT_EQ(rig.Snapshot("export"), before);
}

TEST(UntrustedPeerTest, ASquashedPeerMakesNothingThatIsRoots) {
  Rig rig;
  // For an origin that is not root, everything is another user's already.
  for (const char* name : {"export/dir", "export/file"}) {
    ASSERT_TRUE(geteuid() != 0 || chown((rig.folder / name).c_str(), 7, 7) == 0);
  }
  const auto before = rig.Snapshot("export");
  Speaker peer(rig, "squash_root: true");
  for (const char* made : {"mode: 0104755 gid: 7", "mode: 0102755 uid: 7",
                           "mode: 0104755 uid: 4294967295 gid: 7", "mode: 060666 uid: 7 gid: 7"}) {
    EXPECT_EQ(peer.Change(CreateIn("$dir", "new", made)), EPERM) << made;
    EXPECT_FALSE(peer.CreateLocally("$dir", "new", made)) << made;
  }
  for (const std::string change : {"uid: 0", "gid: 0"}) {
    EXPECT_EQ(peer.Change("set_attributes { file: $file " + change + " }"), EPERM);
  }
  EXPECT_EQ(rig.Snapshot("export"), before);
  EXPECT_TRUE(peer.CreateLocally("$dir", "new", kPlainFile));
  EXPECT_EQ(peer.WriteBack("shipments { file: $file grant: " + peer.TakeXld("$file") +
                           " mutations { set_attributes { uid: 0 mode: 04755 } } }"),
            1);
  EXPECT_EQ(rig.Snapshot("export").at("export/file"), before.at("export/file"));
}

// Root's files are at hand only when the test runs as root. Otherwise they are another user's, and
// so within a squashed peer's reach.
TEST(UntrustedPeerTest, ASquashedPeerCannotReachWhatOnlyRootCan) {
  Rig rig;
  std::ofstream(rig.folder / "export/dir/child") << "public, in a private directory";
  chmod((rig.folder / "export/dir").c_str(), 0700);
  chmod((rig.folder / "export/file").c_str(), 0600);
  Speaker insider(rig, "");
  insider.List("$dir");
  ASSERT_EQ(insider.CodeOf("detach {}"), 0);
  Speaker peer(rig, "squash_root: true");
  peer.ids["$child"] = insider.ids.at("$child");

  const int refusal = geteuid() == 0 ? EACCES : 0;
  EXPECT_EQ(peer.CodeOf("list { directory: $dir }"), refusal);
  EXPECT_EQ(peer.CodeOf("acquire { file: $child }"), refusal);
  EXPECT_EQ(peer.CodeOf("fetch { file: $file length: 1 }"), refusal);
  EXPECT_EQ(peer.Change("write { file: $file data: 'x' }"), refusal);
  EXPECT_EQ(peer.Change("remove { name { directory: $dir name: 'child' } }"), refusal);
  const wire::Answer answer = peer.Ask("acquire { file: $file content_unless: 0 }");
  EXPECT_EQ(answer.grants(0).has_content(), refusal == 0);
  EXPECT_EQ(peer.TakeXld("$file").empty(), refusal != 0);
}

TEST(PeerLimitsTest, RequestsPastTheLimitAreRefusedAtOnce) {
  Rig rig({.requests = 3, .request_bytes = 1000});
  Speaker holder(rig, "");
  const std::string grant = holder.TakeXld("$file");
  Speaker peer(rig, "");
  EXPECT_EQ(peer.Change("write { file: $file data: '" + std::string(1000, 'x') + "' }"), ENOBUFS);
  for (int i = 0; i < 3; ++i) EXPECT_EQ(peer.Ask("acquire { file: $file }").id(), 0U);
  EXPECT_EQ(peer.CodeOf("acquire { file: $file }"), ENOBUFS);
  EXPECT_EQ(holder.CodeOf("barrier {}"), 0);

  holder.Say("returns { returns { file: $file number: " + grant + " } }");
  rig.Settle();
  EXPECT_EQ(peer.CodeOf("acquire { file: $file }"), 0);
}

TEST(PeerLimitsTest, SoAreDelegationsAndLocks) {
  Rig rig({.delegations = 5, .locks = 2});
  Speaker greedy(rig, "");  // Its listing brings five.
  EXPECT_EQ(greedy.CodeOf("list { directory: $dir }"), ENOBUFS);
  EXPECT_EQ(greedy.Change("remove { name { directory: 1 name: 'trap' } }"), 0);

  const auto lock = [&](const std::string& owner) {
    return greedy.CodeOf("take_lock { file: $file lock { type: TYPE_READ end: 1 owner: " + owner +
                         " } }");
  };
  EXPECT_EQ(lock("1") + lock("2"), 0);
  EXPECT_EQ(lock("3"), ENOLCK);
  EXPECT_EQ(greedy.CodeOf("weaken_locks { file: $file locks { end: 1 owner: 1 } }"), 0);
  EXPECT_EQ(lock("3"), 0);
}

TEST(PeerLimitsTest, AFloodDelaysOnlyItsSender) {
  Rig rig;
  Speaker flooder(rig, "");
  Speaker peer(rig, "");
  flooder.caller.heard.clear();
  for (int i = 0; i < 5000; ++i) flooder.Request("barrier {}");
  const uint64_t request = peer.Request("barrier {}");
  ASSERT_TRUE(
      rig.scheduler.RunUntil([&] { return peer.AnswerTo(request).id() != 0; }, Duration(1)));
  EXPECT_LT(flooder.caller.heard.size(), 1000U);
  rig.Settle();
  EXPECT_EQ(flooder.caller.heard.size(), 5000U);
}

TEST(PeerLimitsTest, AnXldThatCrossesADetachBlocksNobody) {
  Rig rig;
  Speaker leaver(rig, "");
  ASSERT_NE(leaver.TakeXld("$file"), "");
  ASSERT_EQ(leaver.CodeOf("detach {}"), 0);
  EXPECT_NE(Speaker(rig, "").TakeXld("$file"), "");
}

TEST(PeerLimitsTest, GuessesWaitForRequests) {
  Rig rig;
  Speaker peer(rig, "");
  peer.caller.heard.clear();
  for (int i = 0; i < 500; ++i) peer.Request("list { directory: $dir guess: true }");
  const uint64_t request = peer.Request("list { directory: $dir }");
  rig.Settle();
  ASSERT_EQ(peer.caller.heard.size(), 501U);
  EXPECT_EQ(peer.caller.heard.front().answer().id(), request);
}

TEST(PeerLimitsTest, ARenewalOvertakesWhatWaits) {
  Rig rig;
  Speaker peer(rig, "");
  peer.caller.heard.clear();
  for (int i = 0; i < 500; ++i) peer.Request("barrier {}");
  peer.Say("renew { sent_ns: 7 }");
  rig.Settle();
  ASSERT_EQ(peer.caller.heard.size(), 501U);
  EXPECT_EQ(peer.caller.heard.front().renewed().sent_ns(), 7U);
}

TEST(PeerLimitsTest, FetchesPastTheLimitWaitTheirTurn) {
  Rig rig({.reads = 2});
  Speaker peer(rig, "");
  peer.TakeXld("$file");
  std::vector<uint64_t> requests(20);
  for (uint64_t& request : requests) request = peer.Request("fetch { file: $file length: 6 }");
  rig.Settle();
  for (const uint64_t request : requests) {
    EXPECT_EQ(peer.AnswerTo(request).data().pieces().at(0).data(), "inside");
  }
}

TEST(PeerLimitsTest, TooMuchAtOnceClosesTheConnection) {
  Rig rig({.inbox_bytes = 100 * kKiB});
  Speaker flooder(rig, "");
  Speaker bloater(rig, "");
  Speaker peer(rig, "");
  for (int i = 0; i < 1000; ++i) flooder.Request("barrier {}");
  std::string shipments;
  for (int i = 0; i <= kMaxBatchFiles; ++i) shipments += "shipments {} ";
  bloater.Say("batch { number: 1 " + shipments + "}");
  EXPECT_EQ(peer.CodeOf("barrier {}"), 0);
  EXPECT_TRUE(flooder.caller.closed && bloater.caller.closed && !peer.caller.closed);
}

TEST(PeerLimitsTest, NoPeerUsesUpTheIdPrefixes) {
  Rig rig;
  Speaker peer(rig, "");
  peer.Say("attach { dialect { oldest_protocol: 1 newest_protocol: 1 } id_prefix: 20000 }");
  rig.Settle();
  EXPECT_THAT(peer.caller.heard.back().attached().refusal().cause(), HasSubstr("too far behind"));
}

TEST(DialectTest, TheOriginSaysWhichSideToUpgrade) {
  Rig rig;
  const auto refusal = [&](const std::string& restrictions, const std::string& dialect) {
    const Rig::Caller& caller =
        rig.Connect(FromText<wire::Restrictions>(restrictions), FromText<wire::Dialect>(dialect));
    return caller.heard.at(0).attached().refusal().cause();
  };
  EXPECT_THAT(refusal("", "oldest_protocol: 7 newest_protocol: 9 release: '9.0.0'"),
              HasSubstr("(nearfs 9.0.0, protocols 7 to 9) share no protocol; upgrade the origin"));
  EXPECT_THAT(refusal("", ""), HasSubstr("upgrade the site"));
  const std::string newer = "oldest_protocol: 1 newest_protocol: 9 features: 'teleport'";
  EXPECT_EQ(refusal("", newer), "");
  EXPECT_THAT(refusal("read_only: true", newer), HasSubstr("lacks the feature 'restrictions'"));
}

}  // namespace
}  // namespace nearfs::origin
