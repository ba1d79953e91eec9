#pragma once

#include "cli/command.h"

// Each adds its command to `nearfs`, from a file of its own. docs/commands.md is their manual.
namespace nearfs::cli {

void AddOrigin(Command& nearfs);
void AddPeer(Command& nearfs);
void AddXld(Command& nearfs);

void AddMount(Command& nearfs);
void AddUnmount(Command& nearfs);
void AddFlush(Command& nearfs);
void AddMode(Command& nearfs);
void AddSalvage(Command& nearfs);
void AddWarm(Command& nearfs);
void AddEvict(Command& nearfs);
void AddCheck(Command& nearfs);

void AddStatus(Command& nearfs);
void AddSsd(Command& nearfs);

}  // namespace nearfs::cli
