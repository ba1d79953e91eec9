#pragma once

#include "cli/command.h"
#include "cli/mount_table.h"

namespace nearfs::cli {

// Gives each key of a TOML file to the setting of that name. An underscore may stand for a dash.
// A failure names the file and the line, and never repeats a token.
Status ReadConfigFile(const Path& path, const Settings& settings);

}  // namespace nearfs::cli
