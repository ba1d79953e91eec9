#include <filesystem>

#include "cli/commands.h"
#include "cli/log.h"
#include "cli/mount_helpers.h"
#include "cli/process.h"

int main(int argc, char** argv) {
  using namespace nearfs::cli;  // NOLINT(google-build-using-namespace): it is this program's own.
  PrepareProcess();
  HoldLog();
  if (argc == 0) return kExitWrongCall;
  const std::string program = std::filesystem::path(argv[0]).filename();
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (program.starts_with("mount.")) return RunMountHelper(words);
  if (program.starts_with("umount.")) return RunUnmountHelper(words);
  return Command::Main(words, [](Command nearfs) {
    for (const auto add : {AddOrigin, AddPeer, AddXld, AddMount, AddUnmount, AddFlush, AddWarm,
                           AddEvict, AddMode, AddSalvage, AddCheck, AddStatus, AddSsd}) {
      add(nearfs);
    }
    nearfs.Examples({"nearfs origin /srv/projects", "nearfs peer invite paris",
                     "nearfs mount far.example:7420 /mnt/projects --join TOKEN",
                     "nearfs status /mnt/projects"});
  });
}
