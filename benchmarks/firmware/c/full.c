/* A textbook Kalman filter on dense matrices, which takes in one output at a time. */
#include "filter.h"

#ifdef __AVR__
#define CONSTANT static const __flash float
#else
#define CONSTANT static const float
#endif
#include "model.h" /* A, C, Q, R's diagonal r, and P0 */

static float x[STATES];
static float P[STATES][STATES];
float *const estimate = x;

void start(void)
{
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j < STATES; j++) P[i][j] = P0[i][j];
}

/* x = A x;  P = A P A' + Q */
static void predict(void)
{
    float Ax[STATES];
    float AP[STATES][STATES];
    for (int i = 0; i < STATES; i++) {
        Ax[i] = 0;
        for (int j = 0; j < STATES; j++) {
            Ax[i] += A[i][j] * x[j];
            AP[i][j] = 0;
            for (int k = 0; k < STATES; k++) AP[i][j] += A[i][k] * P[k][j];
        }
    }
    for (int i = 0; i < STATES; i++) {
        x[i] = Ax[i];
        for (int j = 0; j <= i; j++) {
            float sum = Q[i][j];
            for (int k = 0; k < STATES; k++) sum += AP[i][k] * A[j][k];
            P[i][j] = P[j][i] = sum;
        }
    }
}

/* K = P c' / S;  x = x + K e;  P = P - K c P */
static void correct(int output, float y)
{
    float Pc[STATES];
    float S = r[output];
    float e = y;
    for (int i = 0; i < STATES; i++) {
        Pc[i] = 0;
        for (int j = 0; j < STATES; j++) Pc[i] += P[i][j] * C[output][j];
        S += C[output][i] * Pc[i];
        e -= C[output][i] * x[i];
    }
    for (int i = 0; i < STATES; i++) {
        const float K = Pc[i] / S;
        x[i] += K * e;
        for (int j = 0; j <= i; j++) P[i][j] = P[j][i] = P[i][j] - K * Pc[j];
    }
}

int step(const float *y)
{
    predict();
    for (int output = 0; output < OUTPUTS; output++) correct(output, y[output]);
    return 0;
}
