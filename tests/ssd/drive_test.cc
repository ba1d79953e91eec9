#include <gmock/gmock.h>

#include "nearfs/ssd/drive_file.h"
#include "ssd/support.h"

namespace nearfs::ssd {
namespace {

Result<Drive> DriveFrom(std::string_view toml) { return ReadDriveFile(TextFile(toml).path()); }

TEST(Drive, PresetsAreValidAndSurviveBeingPrinted) {
  for (const char* name : {"client", "server", "simplessd", "small"}) {
    const std::string toml = ToToml(Preset(name).value());
    const Result<Drive> drive = DriveFrom(toml);
    ASSERT_TRUE(drive) << Complaint(drive);
    EXPECT_EQ(ToToml(*drive), toml);
  }
  const Geometry papers = Preset("simplessd")->geometry;
  EXPECT_EQ(papers.raw_pages() * papers.page_bytes, 1024 * kGiB);
  EXPECT_EQ(Preset("client")->capacity_bytes(), 256 * kGiB);
  EXPECT_EQ(Preset("server")->capacity_bytes(), 256 * kGiB);
}

TEST(Drive, SettingsOverrideTheFlashAndTheBaseInAnyOrder) {
  const Result<Drive> drive = DriveFrom(
      "\xef\xbb\xbf"
      "erase_us = 900\r\nflash = 'MLC'\r\nchannels = 3\r\nbase = 'small'");
  ASSERT_TRUE(drive) << Complaint(drive);
  EXPECT_EQ(drive->chip.erase_us, 900);
  EXPECT_EQ(drive->chip.program_us, Chip::Of(Cell::kMlc).program_us);
  EXPECT_EQ(drive->geometry.channels, 3);
  EXPECT_EQ(drive->geometry.pages, Preset("small")->geometry.pages);
}

TEST(Drive, WhatCannotBeBuiltIsNamed) {
  const std::pair<const char*, const char*> cases[] = {
      {"channels = 0", "channels is 0, but must be from 1 to 64"},
      {"\ndies = -1", "line 2: dies: must be a whole number"},
      {"dies = 1.5", "dies: must be a whole number"},
      {"dies = true", "dies: must be a whole number"},
      {"chanels = 4", "line 1: chanels: there is no such setting"},
      {"\"\\u001b[2J\" = 4", "\\x1b[2J: there is no such"},
      {"\n\nplanes = ", "line 3: "},
      {"page_bytes = 5000", "page_bytes is 5000, but must be a power of two"},
      {"blocks = 65536", "blocks * pages is 4294967296"},
      {"over_provisioning = nan", "over_provisioning is nan"},
      {"over_provisioning = 0.005", "gc_threshold of 0.01"},
      {"over_provisioning = 9\nblocks = 4", "leaves none of the 4 blocks"},
      {"read_us = [1, 2]", "read_us needs one time for each bit of a cell: 3 for tlc, not 2"},
      {"program_us = [1, 0, 2]", "program_us is 0"},
      {"flash = 'qlc'", "flash: 'qlc' is not slc, mlc or tlc"},
      {"base = 'big'", "base: 'big' is not client"},
      {"striping = ['die', 'die', 'plane', 'channel']", "striping must have each"},
      {"striping = ['die']", "striping: must be a list"},
      {"write_buffer_bytes = 100", "write_buffer_bytes must be 0, or at least page_bytes"},
  };
  for (const auto& [toml, cause] : cases) {
    EXPECT_THAT(Complaint(DriveFrom(toml)), testing::HasSubstr(cause));
  }
}

}  // namespace
}  // namespace nearfs::ssd
