/* The least program that uses a filter, by which its flash and RAM are measured. */
#include "filter.h"

int main(void)
{
    start();
    return step(estimate);
}
