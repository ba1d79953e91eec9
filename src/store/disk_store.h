#pragma once

#include <memory>

#include "nearfs/store/open.h"
#include "store/experiment.h"
#include "store/folder.h"
#include "store/survey.h"

namespace nearfs::store {

// The Store on a folder that has been recovered, surveyed and given empty journals.
std::unique_ptr<Store> StartStore(Folder folder, Survey survey, const Layout& layout,
                                  const Options& options, const Experiment& experiment);

}  // namespace nearfs::store
