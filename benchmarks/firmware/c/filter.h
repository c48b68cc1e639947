/* What each contender provides. WORD, STATES and OUTPUTS are defined on the command line. */
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

extern WORD *const estimate;
void start(void);
int step(const WORD *y);

#ifdef __cplusplus
}
#endif
