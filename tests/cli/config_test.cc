#include <sys/mman.h>

#include <gmock/gmock.h>

#include "cli/config_file.h"
#include "nearfs/base/io.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::cli {
namespace {

// What the settings were given, or else the error without the file's name.
std::string ReadConfig(std::string_view bytes) {
  const UniqueFd file(memfd_create("config", 0));
  EXPECT_TRUE(WriteAt(file.get(), 0, bytes));
  std::string given;
  const Reader note = [&](std::string_view text) -> Status {
    if (text == "bad") return Fail(EINVAL, "is bad");
    given += "<" + std::string(text) + ">";
    return {};
  };
  const Settings settings = {{"cache-size", {.read = note}},
                             {"cache", {.kind = Setting::Kind::kPath, .read = note}},
                             {"options", {.kind = Setting::Kind::kList, .read = note}},
                             {"sync-writes", {.kind = Setting::Kind::kSwitch, .read = note}}};
  const std::string path = "/proc/self/fd/" + std::to_string(file.get());
  const Status read = ReadConfigFile(path, settings);
  return read ? given : read.error().cause.substr(read.error().cause.find(path) + path.size() + 2);
}

TEST(ConfigTest, TakesFilesAsPeopleSaveThem) {
  using std::literals::operator""sv;
  EXPECT_EQ(ReadConfig(""), "");
  EXPECT_EQ(ReadConfig("\xef\xbb\xbf# caf\xc3\xa9\r\n\r\n\tcache_size = '1G' # why\r\n"), "<1G>");
  EXPECT_EQ(ReadConfig("\xff\xfe"
                       "c\0a\0c\0h\0e\0=\0'\0/\0\xe9\0'\0"sv),
            "</\xc3\xa9>");
  EXPECT_EQ(ReadConfig("sync-writes = false\noptions = ['ro', 'noexec']\ncache-size = 4096"),
            "<false><ro,noexec><4096>");
  EXPECT_EQ(ReadConfig("cache = 'near'"), "</proc/self/fd/near>");
}

TEST(ConfigTest, NamesWhatIsWrongWithItsLine) {
  for (const auto& [text, error] : std::map<std::string, std::string>{
           {"\r\ncache-sise = 1", "line 2: unknown key 'cache-sise' (did you mean `cache-size`?)"},
           {"\"\\u001b\" = 1", "line 1: unknown key '\\x1b'"},
           {"\n\ncache-size = 'bad'\nabc = 1", "line 3: cache-size: is bad"},
           {"\ncache-size = 10G", "line 2: this is not TOML"},
           {"cache = 'a'\ncache = 'b'", "line 2: this is not TOML"},
           {"cache-size = 1\ncache_size = 2", "line 2: cache-size is set twice"},
           {"[mount]\ncache = 'a'", "line 1: [mount] is a table"},
           {"sync-writes = 'no'", "line 1: sync-writes: must be true or false"},
           {"cache = ['a']", "line 1: cache: must be text"},
           {"cache = '~/a'", "line 1: cache: cannot start with ~"},
           {"options = [1]", "line 1: options: must be a list of texts"},
           {std::string(70'000, '#'), "it is larger than 64 KiB"}}) {
    EXPECT_THAT(ReadConfig(text), testing::StartsWith(error));
  }
}

}  // namespace
}  // namespace nearfs::cli
