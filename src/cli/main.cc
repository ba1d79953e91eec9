#include "cli/commands.h"
#include "cli/log.h"
#include "cli/process.h"

int main(int argc, char** argv) {
  using namespace nearfs::cli;  // NOLINT(google-build-using-namespace): it is this program's own.
  PrepareProcess();
  HoldLog();
  return Command::Main(argc, argv, [](Command nearfs) {
    for (const auto add : {AddOrigin, AddPeer, AddXld, AddMount, AddUnmount, AddFlush, AddWarm,
                           AddEvict, AddMode, AddSalvage, AddCheck, AddStatus}) {
      add(nearfs);
    }
  });
}
