#include <sys/sysmacros.h>

#include <fstream>

#include <gtest/gtest.h>

#include "cli/daemon_folder.h"
#include "cli/mount_table.h"
#include "cli/places.h"

namespace nearfs::cli {
namespace {

namespace fs = std::filesystem;

std::string LineFor(const std::string& mountpoint, int minor, const std::string& type) {
  return "90 25 0:" + std::to_string(minor) + " / " + mountpoint + " rw,nosuid shared:5 - " + type +
         " far:7420 rw,user_id=1000,group_id=100\n";
}

class FoldersTest : public testing::Test {
 protected:
  FoldersTest() { fs::create_directory(top); }
  ~FoldersTest() override { fs::remove_all(top); }

  const Path top = fs::canonical(testing::TempDir()) / ("nearfs-cli-" + std::to_string(getpid()));
};

TEST(MountTableTest, KnowsOurMountsThatAreOnTop) {
  const MountTable table(
      LineFor("/a\\040b\\134", 50, "fuse.nearfs") + LineFor("/twice", 51, "fuse.nearfs") +
      LineFor("/twice", 52, "fuse.nearfs") + LineFor("/covered", 53, "fuse.nearfs") +
      LineFor("/covered", 54, "tmpfs") + LineFor("/other", 55, "fuse.sshfs"));
  const MountEntry entry = table.Around("/a b\\/deep/file").value();
  EXPECT_EQ(entry.device, makedev(0, 50));
  EXPECT_EQ(entry.owner, 1000U);
  EXPECT_EQ(table.At("/twice").value().device, makedev(0, 52));
  EXPECT_FALSE(table.Around("/twice-more"));
  EXPECT_FALSE(table.At("/covered"));
  EXPECT_FALSE(table.WithDevice(makedev(0, 55)));
}

TEST(ExportPathTest, IsNormalAndMeansEverythingOnlyAsADot) {
  EXPECT_EQ(ParseExportPath("./a//b/../c/.").value(), "a/c");
  EXPECT_EQ(ParseExportPath("..a/").value(), "..a");
  EXPECT_EQ(ParseExportPath(".").value(), ".");
  for (const char* bad : {"", "/", "./", "a/..", "a/../", "/a", "..", "../", "a/../../b"}) {
    EXPECT_FALSE(ParseExportPath(bad)) << bad;
  }
}

TEST_F(FoldersTest, ResolvingFollowsSymlinksExceptInsideAMount) {
  fs::create_directories(top / "real/mount");
  fs::create_directory_symlink("real/mount", top / "relative");
  fs::create_directory_symlink(top / "relative", top / "absolute");
  fs::create_directory_symlink("/elsewhere", top / "real/mount/inner");
  fs::create_symlink("loop", top / "loop");
  const MountTable table(LineFor(top / "real/mount", 50, "fuse.nearfs"));

  EXPECT_EQ(table.Resolve(top / "absolute/./").value(), top / "real/mount");
  EXPECT_EQ(table.Resolve(top / "absolute/../missing").value(), top / "real/missing");
  EXPECT_EQ(table.Resolve(top / "relative/inner").value(), top / "real/mount/inner");
  EXPECT_EQ(table.Resolve(top / "loop").error().code, ELOOP);
}

TEST_F(FoldersTest, AFailedStartRemovesOnlyWhatItMade) {
  fs::create_directories(top / "old/keys");
  for (const Path& path : {top / "old", top / "new/deep"}) {
    const auto folder = DaemonFolder::Lock(path).value();
    std::ofstream(folder->Subfolder("keys").value() / "file") << "x";
    std::ofstream(folder->Subfolder("store").value() / "file") << "x";
  }
  const std::vector<Path> left{fs::recursive_directory_iterator(top), {}};
  EXPECT_EQ(left, (std::vector{top / "old", top / "old/keys", top / "old/keys/file"}));
}

TEST_F(FoldersTest, ALockedFolderIsLeftAloneAndAKeptOneStays) {
  auto first = DaemonFolder::Lock(top / "cache").value();
  EXPECT_EQ(DaemonFolder::Lock(top / "cache").error().code, EBUSY);
  first->Keep();
  first.reset();
  EXPECT_TRUE(fs::exists(top / "cache/lock"));
  EXPECT_TRUE(DaemonFolder::Lock(top / "cache"));
}

}  // namespace
}  // namespace nearfs::cli
